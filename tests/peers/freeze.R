# Makes answers.json, the frozen answers of R's survival, boot and km.ci packages.
# From the repository's root:  Rscript tests/peers/freeze.R
suppressMessages({library(survival); library(boot); library(km.ci)})

json <- function(x) {
  if (is.list(x)) return(paste0("{", paste0('"', names(x), '": ', sapply(x, json), collapse = ",\n"), "}"))
  if (is.character(x)) return(paste0('"', x, '"'))
  paste0("[", paste(ifelse(is.finite(x), sprintf("%.15g", as.numeric(x)), "null"), collapse = ","), "]")
}
channing <- read.csv("jaxboot/datasets/channing.csv")
men <- with(channing[channing$sex == "male", ], data.frame(time = age_at_exit, event = died))
men <- men[order(men$time, -men$event), ]
women <- with(channing, channing[sex == "female" & age_at_entry < age_at_exit, ])
breast <- with(read.csv("jaxboot/datasets/breast_cancer.csv"), data.frame(time = months, event = died))
breast <- breast[order(breast$time, -breast$event), ]
switches <- with(read.csv("jaxboot/datasets/switches.csv"), data.frame(time = time, event = as.numeric(mode == "A")))
out <- list(versions = paste(R.version.string, "survival", packageVersion("survival"), "boot", packageVersion("boot"),
                             "km.ci", packageVersion("km.ci")))

curves <- function(formula, data) {
  fit <- survfit(formula, data)
  result <- list(time = fit$time, survival = fit$surv, error = fit$surv * fit$std.err, at_risk = fit$n.risk,
                 deaths = fit$n.event, censored = fit$n.censor, hazard = fit$cumhaz,
                 quantiles = quantile(fit, c(.25, .5, .75))$quantile)
  for (type in c("plain", "log", "log-log", "logit", "arcsin")) {
    fit <- survfit(formula, data, conf.type = type)
    q <- quantile(fit, c(.25, .5, .75))
    result[[type]] <- list(low = fit$lower, high = fit$upper, quantile_low = q$lower, quantile_high = q$upper)
  }
  result
}
out$men <- curves(Surv(time, event) ~ 1, men)
out$women <- curves(Surv(age_at_entry, age_at_exit, died) ~ 1, women)
out$restricted_mean <- summary(survfit(Surv(time, event) ~ 1, men), rmean = 1100)$table[c("rmean", "se(rmean)")]

set.seed(1)
n <- 60
made <- data.frame(age = round(rnorm(n, 60, 8)), arm = rep(0:1, n / 2), site = rep(0:2, each = n / 3))
life <- exp(5 - 0.03 * made$age + 0.5 * made$arm + 0.4 * rlogis(n))
limit <- rexp(n, 0.01)
made$time <- round(pmin(life, limit), 2)
made$event <- as.numeric(life <= limit)
out$made <- as.list(made)
tight <- survreg.control(rel.tolerance = 1e-13, maxiter = 100)
for (family in c("loglogistic", "exponential", "weibull", "lognormal")) {
  record <- function(fit) list(coefficients = coef(fit), scale = fit$scale, log_likelihood = fit$loglik[2],
                               aic = AIC(fit), covariance = as.vector(fit$var))
  out[[family]] <- list(
    plain = record(survreg(Surv(time, event) ~ 1, breast, dist = family, control = tight)),
    covariates = record(survreg(Surv(time, event) ~ age + arm, made, dist = family, control = tight)))
}
out$factor <- coef(survreg(Surv(time, event) ~ age + arm + factor(site), made, dist = "weibull", control = tight))

# The restricted mean to 100 of the breast cancer data, as a function of weights.
area <- function(data, w) {
  curve <- cumprod(1 - data$event * w / ifelse(rev(cumsum(rev(w))) == 0, 1, rev(cumsum(rev(w)))))
  sum(diff(c(0, pmin(data$time, 100), 100)) * c(1, curve))
}
out$influence <- empinf(data = breast, statistic = area, stype = "w", type = "inf", eps = 1e-6)
out$jackknife <- empinf(data = breast, statistic = area, stype = "f", type = "jack")
out$abc <- abc.ci(breast, area, conf = 0.9)[2:3]
out$abc_skewed <- abc.ci(aircondit$hours, weighted.mean, conf = 0.95)[2:3]
out$aircondit <- aircondit$hours
set.seed(2)
run <- boot(breast, area, R = 399999, stype = "f")
ci <- boot.ci(run, conf = 0.9, type = c("basic", "perc", "bca"), L = out$jackknife - mean(out$jackknife))
out$boot <- list(replicates = run$R, sd = sd(run$t), basic = ci$basic[4:5], percentile = ci$percent[4:5], bca = ci$bca[4:5])

set.seed(3)
run <- censboot(breast, function(d) area(d[order(d[, 1], -d[, 2]), ], rep(1, nrow(d))), R = 40000, sim = "cond",
                F.surv = survfit(Surv(time, event) ~ 1, breast),
                G.surv = survfit(Surv(time - 0.001 * event, 1 - event) ~ 1, breast))
deaths <- censboot(breast, function(d) sum(d[, 2]), R = 40000, sim = "cond",
                   F.surv = survfit(Surv(time, event) ~ 1, breast),
                   G.surv = survfit(Surv(time - 0.001 * event, 1 - event) ~ 1, breast))
out$conditional <- list(replicates = run$R, area = c(mean(run$t), sd(run$t)), deaths = c(mean(deaths$t), sd(deaths$t)))

for (method in c("hall-wellner", "loghall", "epband", "logep")) {
  band <- km.ci(survfit(Surv(time, event) ~ 1, men), conf.level = 0.95, tl = 900, tu = 1080, method = method)
  out[[method]] <- list(time = band$time, low = band$lower, high = band$upper)
}

# Three groups in two strata, with many ties. survdiff takes no entry times, so Cox's score test stands in for those.
set.seed(4)
n <- 90
trial <- data.frame(arm = sample(0:2, n, TRUE, c(.5, .3, .2)), site = sample(0:1, n, TRUE))
life <- ceiling(rexp(n, 0.05 * (1 + trial$arm / 2 + trial$site)))
limit <- ceiling(runif(n, 0, 45))
trial$time <- pmin(life, limit)
trial$event <- as.numeric(life <= limit)
trial$entry <- floor(trial$time * runif(n) * (runif(n) < 0.5))
out$trial <- as.list(trial)
tested <- function(formula, rho) {
  fit <- survdiff(formula, trial, rho = rho)
  list(chi_square = fit$chisq, p = fit$pvalue, observed = rowSums(as.matrix(fit$obs)), expected = rowSums(as.matrix(fit$exp)))
}
out$log_rank <- list(
  plain = tested(Surv(time, event) ~ arm, 0), peto = tested(Surv(time, event) ~ arm, 1),
  strata = tested(Surv(time, event) ~ arm + strata(site), 0), both = tested(Surv(time, event) ~ arm + strata(site), 0.5),
  entry = coxph(Surv(entry, time, event) ~ factor(arm) + strata(site), trial, ties = "exact", iter.max = 0)$score)
writeLines(json(out), "tests/peers/answers.json")
