# Makes kinds.json, the frozen answers of R's survival and cmprsk on a made-up study with competing risks, sampling
# weights and inspections. From the repository's root:  Rscript tests/peers/kinds.R
library(survival)

json <- function(x) {
  if (is.list(x)) return(paste0("{", paste0('"', names(x), '": ', sapply(x, json), collapse = ",\n"), "}"))
  if (is.character(x)) return(paste0('"', x, '"'))
  paste0("[", paste(ifelse(is.finite(x), sprintf("%.13g", as.numeric(x)), "null"), collapse = ","), "]")
}
set.seed(8)
n <- 96
d <- data.frame(id = 1:n, age = round(rnorm(n, 60, 9)), arm = 1:n %% 2, site = sample(0:1, n, TRUE), ward = 1:n %% 24)
first <- rweibull(n, 1.4, 30 * exp(0.4 * d$arm - 0.02 * (d$age - 60)))
life <- pmin(first, rexp(n, 1 / 50))
limit <- ceiling(runif(n, 0, 70))
d$time <- pmin(ceiling(life), limit)
d$status <- ifelse(life > limit, 0, ifelse(life == first, 1, 2))
d$entry <- floor(d$time * runif(n) * (runif(n) < 0.5))
d$weight <- round(runif(n, 0.3, 4), 2)
gap <- sample(c(4, 6, 9), n, TRUE)
exact <- runif(n) < 0.1
d$left <- ifelse(first > limit, limit, ifelse(exact, round(first, 1), gap * floor(first / gap)))
d$right <- ifelse(first > limit, Inf, ifelse(exact, d$left, d$left + gap))
d$state <- factor(d$status)
out <- list(versions = paste(R.version.string, "survival", packageVersion("survival")), data = as.list(d[-13]))
times <- c(5, 12, 30)

incidences <- function(fit) {
  at <- summary(fit, times = times)
  list(incidence = t(at$pstate[, 2:3]), error = t(at$std.err[, 2:3]), lost = summary(fit, rmean = 30)$table[2:3, "rmean"])
}
out$incidence <- incidences(survfit(Surv(time, state) ~ 1, d))
out$late_incidence <- incidences(survfit(Surv(entry, time, state) ~ 1, d, id = id))
out$weighted_incidence <- incidences(survfit(Surv(time, state) ~ 1, d, weights = weight))
out$cuminc <- t(cmprsk::timepoints(cmprsk::cuminc(d$time, d$status), times)$est)
out$cause_log_rank <- survdiff(Surv(time, status == 1) ~ arm, d)$chisq

curve <- function(fit) with(summary(fit, times = times), list(survival = surv, error = std.err))
out$weighted_curve <- curve(survfit(Surv(time, status > 0) ~ 1, d, weights = weight, robust = TRUE))
out$weighted_concordance <- concordance(Surv(time, status > 0) ~ age, d, weights = weight, reverse = TRUE)$concordance

tight <- coxph.control(eps = 1e-14, toler.chol = 1e-15, iter.max = 50)
cox <- function(fit) list(coefficients = coef(fit), covariance = vcov(fit))
out$cause_cox <- cox(coxph(Surv(time, status == 2) ~ age + arm, d, control = tight))
out$late_cause_cox <- cox(coxph(Surv(entry, time, status == 2) ~ age + arm + strata(site), d, control = tight))
for (ties in c("efron", "breslow")) {
  fit <- coxph(Surv(time, status > 0) ~ age + arm, d, weights = weight, ties = ties, robust = TRUE, control = tight)
  out[[paste0("weighted_", ties)]] <- c(cox(fit), curve(survfit(fit, data.frame(age = 65, arm = 1)))[1])
}
out$clustered_cox <- cox(coxph(Surv(entry, time, status > 0) ~ age + arm + strata(site), d, weights = weight,
                               cluster = ward, control = tight))

family <- function(formula, dist, ...) {
  fit <- do.call(survreg, list(formula, d, dist = dist, control = survreg.control(rel.tolerance = 1e-13), ...))
  list(coefficients = coef(fit), scale = fit$scale, errors = sqrt(diag(vcov(fit)))[2:3], log_likelihood = fit$loglik[2])
}
out$cause_weibull <- family(Surv(time, status == 1) ~ age + arm, "weibull")
out$weighted_weibull <- family(Surv(time, status > 0) ~ age + arm, "weibull", weights = d$weight)
# survreg's robust = TRUE leaves the weights out of the influence values, so they are put in here.
fit <- survreg(Surv(time, status > 0) ~ age + arm, d, weights = weight, control = survreg.control(rel.tolerance = 1e-13))
out$weighted_weibull$errors <- sqrt(colSums((d$weight * resid(fit, "dfbeta", weighted = FALSE))^2))[2:3]
seen <- with(d, Surv(ifelse(left == 0, NA, left), ifelse(is.finite(right), right, NA), type = "interval2"))
for (dist in c("weibull", "exponential", "lognormal", "loglogistic")) out[[dist]] <- family(seen ~ age + arm, dist)
out$weighted_intervals <- family(seen ~ age + arm, "weibull", weights = d$weight)
writeLines(json(out), "tests/peers/kinds.json")
