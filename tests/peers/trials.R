# Freezes rpact's simulations of two sequential trials:  Rscript tests/peers/trials.R > tests/peers/trials.json
suppressMessages({library(rpact); library(jsonlite)})
trials <- 10000
design <- getDesignGroupSequential(informationRates = c(0.6, 1), alpha = 0.025, typeOfDesign = "asOF")
simulated <- function(...) {
  found <- getSimulationSurvival(design, directionUpper = FALSE, maxNumberOfIterations = trials, seed = 1, ...)
  list(reject = c(found$rejectPerStage), first_date = found$analysisTime[1], first_patients = found$numberOfSubjects[1])
}
rate <- log(2) / 12
loss <- 1 - exp(-0.004 * 12)
cat(toJSON(list(
  rpact = as.character(packageVersion("rpact")),
  trials = trials,
  bounds = design$criticalValues,
  delayed = simulated(
    piecewiseSurvivalTime = c(0, 4), lambda2 = c(rate, rate), lambda1 = c(rate, 0.6 * rate), plannedEvents = c(150, 250),
    accrualTime = c(0, 12), maxNumberOfSubjects = 400, dropoutRate1 = loss, dropoutRate2 = loss, dropoutTime = 12
  ),
  recruiting = simulated(
    lambda2 = 0.15, lambda1 = 0.09, allocation1 = 2, allocation2 = 1, plannedEvents = c(90, 150),
    accrualTime = c(0, 6, 24), accrualIntensity = c(5, 15)
  )
), digits = NA, auto_unbox = TRUE, pretty = TRUE), "\n")
