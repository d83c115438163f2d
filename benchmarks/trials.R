# The rival of trials.py, which prints its seconds:  Rscript trials.R looks TRIALS
suppressMessages(library(rpact))
count <- as.integer(commandArgs(TRUE)[2])
design <- getDesignGroupSequential(informationRates = c(0.6, 1), alpha = 0.025, typeOfDesign = "asOF")
rate <- log(2) / 12
loss <- 1 - exp(-0.004 * 12)
run <- function(count) getSimulationSurvival(
  design, piecewiseSurvivalTime = c(0, 4), lambda2 = c(rate, rate), lambda1 = c(rate, 0.6 * rate),
  accrualTime = c(0, 12), maxNumberOfSubjects = 400, plannedEvents = c(150, 250), dropoutRate1 = loss,
  dropoutRate2 = loss, dropoutTime = 12, directionUpper = FALSE, maxNumberOfIterations = count, seed = 1
)
invisible(run(10))
cat(system.time(run(count))[["elapsed"]])
