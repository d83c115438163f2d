# Freezes R's answers for the distributions that are simulated: Rscript tests/peers/lifetimes.R
# Needs rpact and jsonlite.
time <- c(1e-6, 0.5, 4, 11, 60, 900, 40000)
p <- c(1e-12, 0.01, 0.3, 0.5, 0.97)

gamma <- lapply(c(0.02, 0.7, 3, 6.5, 400), function(shape) {
  log_survival <- pgamma(time, shape, 0.2, lower.tail = FALSE, log.p = TRUE)
  hazard <- exp(dgamma(time, shape, 0.2, log = TRUE) - log_survival)
  list(shape = shape, log_survival = log_survival, hazard = hazard, quantile = qgamma(p, shape, 0.2))
})

generalized <- lapply(c(-2, -0.4, -0.01, 0.01, 0.6, 1.8), function(q) {
  w <- (log(time) - 2) / 0.8
  list(
    q = q, log_survival = pgamma(exp(q * w) / q^2, 1 / q^2, lower.tail = q < 0, log.p = TRUE),
    quantile = exp(2 + 0.8 * log(q^2 * qgamma(p, 1 / q^2, lower.tail = q > 0)) / q)
  )
})

starts <- c(0, 4, 10)
rates <- c(0.06, 0.04, 0.11)
piecewise <- list(
  dead = rpact::ppwexp(time, s = starts, lambda = rates), quantile = rpact::qpwexp(p[-1], s = starts, lambda = rates)
)

answers <- list(time = time, p = p, gamma = gamma, generalized = generalized, piecewise = piecewise)
writeLines(jsonlite::toJSON(answers, digits = NA, auto_unbox = TRUE, pretty = TRUE), "tests/peers/lifetimes.json")
