# The steps of first_look.py, each with its seconds:  Rscript first_look.R < data
# Resampling steps use the packages' bare fitting routines, which are several times faster than their formula interfaces.
suppressMessages({library(survival); library(boot); library(km.ci)})
data <- read.table(file("stdin"), col.names = c("time", "event", "arm", "age"))
data <- data[order(data$time, -data$event), ]
one <- factor(rep(1, nrow(data)))
y <- Surv(data$time, data$event)
km <- function(i) survfitKM(one[seq_along(i)], y[i], se.fit = FALSE, conf.type = "none")
middle <- function(d, i) { curve <- km(i); curve$time[which.max(curve$surv <= 0.5)] }
area <- function(d, i) {
  curve <- km(i)
  pieces <- diff(c(pmin(curve$time, 730), 730)) * curve$surv
  later <- rev(cumsum(rev(pieces)))
  terms <- curve$n.event / (curve$n.risk * pmax(curve$n.risk - curve$n.event, 1))
  c(min(curve$time[1], 730) + later[1], sum(later^2 * terms))
}
logs <- cbind(log(data$time), data$event)
ones <- matrix(1, nrow(data), dimnames = list(NULL, "(Intercept)"))
refit <- function(d, i) {
  fit <- survreg.fit(ones, logs[i, ], NULL, numeric(length(i)), NULL, survreg.control(), "extreme", 0, 1, 0)
  c(fit$coefficients, diag(fit$var))
}
weibull <- function(...) survreg(Surv(time, event) ~ 1, data, ...)
limits <- function(deviance, centre, error)
  sapply(c(-5, 5), function(far) uniroot(function(x) deviance(x) - qchisq(0.95, 1), centre + c(0, far) * error)$root)
steps <- list(
  curve = function() quantile(survfit(Surv(time, event) ~ 1, data, conf.type = "log-log"), 0.5),
  band = function() km.ci(survfit(Surv(time, event) ~ 1, data), method = "hall-wellner"),
  median = function() boot.ci(boot(data, middle, 10000), type = "perc"),
  bca = function() boot.ci(boot(data, area, 10000), type = "bca", L = empinf(data = data, statistic = area, type = "jack", stype = "i")),
  studentized = function() boot.ci(boot(data, area, 10000), type = "stud"),
  compare = function() mean(boot(data, function(d, i) area(d, i[d$arm[i] == 1])[1] - area(d, i[d$arm[i] == 0])[1], 10000, strata = data$arm)$t < 0),
  fit = function() confint(weibull()),
  profile = function() {
    fit <- weibull()
    loglik <- function(mu, sigma) sum(ifelse(data$event == 1, dweibull(data$time, 1 / sigma, exp(mu), TRUE), pweibull(data$time, 1 / sigma, exp(mu), FALSE, TRUE)))
    fall <- function(f, near) 2 * (fit$loglik[1] - optimize(f, near + c(-1, 1), maximum = TRUE)$objective)
    limits(function(mu) fall(function(s) loglik(mu, exp(s)), log(fit$scale)), coef(fit), sqrt(fit$var[1, 1]))
    limits(function(s) fall(function(mu) loglik(mu, exp(s)), coef(fit)), log(fit$scale), sqrt(fit$var[2, 2]))
  },
  families = function() sapply(c("exponential", "lognormal", "loglogistic"), function(name) AIC(weibull(dist = name))),
  covariates = function() confint(survreg(Surv(time, event) ~ arm + age, data)),
  refits = function() boot.ci(boot(data, refit, 2000), type = "perc"),
  double = function() boot(data, function(d, i) {
    own <- refit(d, i)
    inner <- replicate(50, refit(d, sample(i, replace = TRUE)))
    c(own, rowMeans((inner[1:2, ] - own[1:2]) / sqrt(inner[3:4, ]) < 0))
  }, 100))
for (name in names(steps)) cat(name, system.time(steps[[name]](), gcFirst = FALSE)[["elapsed"]], "\n")
