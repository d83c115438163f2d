# Freezes R's answers for group sequential designs, and for comparisons with no replicates: Rscript tests/peers/sequential.R
# Needs rpact, survival and jsonlite. The data are simulated.
suppressMessages(library(rpact))
library(survival)
set.seed(28)

design <- function(information, alpha, spending, ...) {
  type <- c("obrien-fleming" = "asOF", pocock = "asP")[[spending]]
  getDesignGroupSequential(informationRates = information, alpha = alpha, typeOfDesign = type, tolerance = 1e-10, ...)
}
bounds <- list()
for (spending in c("obrien-fleming", "pocock")) {
  for (plan in list(list(c(0.6, 1), 0.025), list(c(0.3, 0.65, 1), 0.025), list(1:5 / 5, 0.05), list(c(0.5, 0.55, 0.95, 1), 0.005), list(3:10 / 10, 0.1))) {
    found <- design(plan[[1]], plan[[2]], spending)$criticalValues
    bounds[[length(bounds) + 1]] <- list(information = plan[[1]], alpha = plan[[2]], spending = spending, z = found)
  }
}
# A last look at 0.9, or at 1.2, of the planned information, which spends all that is left.
ending <- lapply(c(0.9, 1.2), function(last) {
  spent <- c(2 - 2 * pnorm(qnorm(1 - 0.025 / 2) / sqrt(c(0.4, 0.7))), 0.025)
  found <- getDesignGroupSequential(informationRates = c(0.4, 0.7, last) / last, typeOfDesign = "asUser", userAlphaSpending = spent)
  list(information = c(0.4, 0.7, last), z = found$criticalValues)
})

chances <- function(plan) {
  found <- getPowerAndAverageSampleNumber(plan, theta = 0.25, nMax = 100)
  list(
    z = plan$criticalValues, efficacy = as.vector(found$rejectPerStage), futility = as.vector(found$futilityPerStage),
    power = found$overallReject, patients = found$averageSampleNumber
  )
}
looks <- c(0.3, 0.65, 1)
stopping <- list(
  plain = chances(design(looks, 0.025, "obrien-fleming")),
  futile = chances(design(looks, 0.025, "pocock", futilityBounds = c(0, 0.8), bindingFutility = FALSE)),
  both = chances(design(looks, 0.05, "pocock", sided = 2))
)

n <- 90
people <- data.frame(arm = rep(0:2, each = n / 3), weight = round(runif(n, 0.5, 3), 1), entry = round(runif(n, 0, 2) * rbinom(n, 1, 0.5), 1))
life <- people$entry + ceiling(2 * rexp(n, 0.12 / (1 + people$arm / 2))) / 2
limit <- people$entry + ceiling(runif(n, 2, 20))
people$time <- round(pmin(life, limit), 1)
people$event <- life <= limit
people$id <- seq_len(n)
fit <- survfit(Surv(time, event) ~ arm, people)
area <- summary(fit, rmean = 10)$table
at_six <- function(fit) with(summary(fit, times = 6), list(value = surv, error = std.err))
arms <- list(
  data = people, area = list(value = unname(area[, "rmean"]), error = unname(area[, "se(rmean)"])), survival = at_six(fit),
  late = at_six(survfit(Surv(entry, time, event) ~ arm, people, id = id, robust = TRUE)),
  weighted = at_six(survfit(Surv(time, event) ~ arm, people, weights = weight, id = id, robust = TRUE))
)

answers <- list(bounds = bounds, ending = ending, stopping = stopping, arms = arms)
writeLines(jsonlite::toJSON(answers, dataframe = "columns", digits = NA, auto_unbox = TRUE, pretty = TRUE), "tests/peers/sequential.json")
