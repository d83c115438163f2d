# Makes regression.json, the frozen answers of R's survival package on a made-up study.
# From the repository's root:  Rscript tests/peers/regression.R
library(survival)

json <- function(x) {
  if (is.list(x)) return(paste0("{", paste0('"', names(x), '": ', sapply(x, json), collapse = ",\n"), "}"))
  if (is.character(x)) return(paste0('"', x, '"'))
  paste0("[", paste(ifelse(is.finite(x), sprintf("%.13g", as.numeric(x)), "null"), collapse = ","), "]")
}
set.seed(5)
n <- 96
d <- data.frame(age = round(rnorm(n, 60, 9)), stage = sample(0:2, n, TRUE), site = sample(0:1, n, TRUE), ward = 1:n %% 24)
d$arm <- as.numeric(runif(n) < plogis((d$age - 60) / 15))
life <- ceiling(rexp(n, 0.04 * exp(0.04 * (d$age - 60) - 0.6 * d$arm + 0.3 * d$stage + 0.5 * d$site)))
limit <- ceiling(runif(n, 0, 70))
d$time <- pmin(life, limit)
d$event <- as.numeric(life <= limit)
d$entry <- floor(d$time * runif(n) * (runif(n) < 0.5))
out <- list(versions = paste(R.version.string, "survival", packageVersion("survival")), data = as.list(d))
tight <- coxph.control(eps = 1e-14, toler.chol = 1e-15, iter.max = 50)
subject <- data.frame(age = 65, arm = 1, stage = 2, site = 1)
times <- c(5, 12, 30)

formulas <- list(plain = Surv(time, event) ~ age + arm + factor(stage),
                 strata = Surv(time, event) ~ age + arm + factor(stage) + strata(site),
                 entry = Surv(entry, time, event) ~ age + arm + factor(stage) + strata(site))
for (name in names(formulas)) for (ties in c("efron", "breslow")) {
  formula <- formulas[[name]]
  fit <- coxph(formula, d, ties = ties, control = tight, model = TRUE)
  curve <- survfit(fit, subject)
  read <- summary(curve, times = times)
  out[[paste(name, ties)]] <- list(
    coefficients = coef(fit), covariance = as.vector(fit$var), log_likelihood = fit$loglik[2],
    wald = summary(fit)$coefficients[, 5], expected = d$event - residuals(fit),
    robust = sqrt(diag(crossprod(residuals(fit, "dfbeta")))),
    cluster = sqrt(diag(coxph(formula, d, ties = ties, control = tight, cluster = ward)$var)),
    without_arm = coxph(update(formula, . ~ . - arm), d, ties = ties, control = tight)$loglik[2],
    zph = as.vector(cox.zph(fit)$table), zph_log = as.vector(cox.zph(fit, "log")$table),
    scaled = residuals(fit, "scaledsch")[, 1], survival = read$surv, error = read$std.err,
    median = quantile(curve, 0.5)$quantile, area = summary(curve, rmean = 30)$table[["rmean"]],
    concordance = concordance(fit)$concordance)
}

fit <- coxph(formulas$plain, d, control = tight)
standardized <- function(level) rowMeans(summary(survfit(fit, transform(d, arm = level)), times = 1:40)$surv)
out$standardized <- list("0" = standardized(0), "1" = standardized(1))
chance <- fitted(glm(arm ~ age + factor(stage), binomial, d, control = list(epsilon = 1e-14)))
weighted <- summary(survfit(Surv(time, event) ~ arm, d, weights = 1 / ifelse(arm == 1, chance, 1 - chance)), times = times)
out$iptw <- list("0" = weighted$surv[1:3], "1" = weighted$surv[4:6])

ranked <- function(formula, ...) with(concordance(formula, d, reverse = TRUE, ...), c(concordance, sqrt(var)))
out$concordance <- list(
  harrell = ranked(Surv(time, event) ~ age), early = ranked(Surv(time, event) ~ age, ymax = 20),
  uno = ranked(Surv(time, event) ~ age, timewt = "n/G2", ymax = 40),
  entry = ranked(Surv(entry, time, event) ~ age + strata(site)))

control <- survreg.control(rel.tolerance = 1e-13, maxiter = 100)
for (family in c("loglogistic", "exponential", "weibull", "lognormal")) {
  fit <- survreg(Surv(time, event) ~ age + arm, d, dist = family, control = control)
  tenth <- predict(fit, subject, type = "quantile", p = 0.1, se.fit = TRUE)
  out[[family]] <- list(
    wald = summary(fit)$table[2:3, "p"], aic = AIC(fit), tenth = c(tenth$fit, tenth$se.fit),
    deviance = 2 * (fit$loglik[2] - update(fit, . ~ age)$loglik[2]),
    cluster = sqrt(diag(update(fit, cluster = ward)$var))[2:3])
}
writeLines(json(out), "tests/peers/regression.json")
