# The steps of second_look.py, each with its seconds:  Rscript second_look.R [REPLICATES] < data
# They use the packages' bare fitting routines and write out the curves, which is several times faster than formulas are.
# The limits are percentiles, so R makes no jackknife, where jaxboot does.
suppressMessages(library(survival))
replicates <- as.integer(c(commandArgs(TRUE), 1000)[1])
data <- read.table(file("stdin"), col.names = c("time", "event", "arm", "age", "grade"))
data <- data[order(data$time, -data$event), ]
n <- nrow(data)
time <- data$time
event <- data$event
y <- Surv(time, event)
x <- cbind(arm = data$arm, age = data$age - 60, grade = data$grade)
control <- coxph.control()
cox <- function(x, i, start = NULL)
  coxph.fit(x[i, , drop = FALSE], y[i], NULL, NULL, start, control, NULL, "efron", NULL, resid = FALSE)$coefficients
two <- x[, 1:2]
start <- cox(two, 1:n)
onward <- function(values) rev(cumsum(rev(values)))
# Rows are in the order of time. Tied deaths leave one by one, which is close to Efron's rule.
baseline <- function(i, risk) cumsum(event[i] / onward(risk))
curve <- function(i, weights, ended = event[i]) cumprod(1 - ended * weights / onward(weights))
area <- function(times, heights) sum(diff(c(0, pmin(times, 730), 730)) * c(1, heights))
at <- function(i, values, before) c(before, values)[sum(time[i] <= 365) + 1]
within <- function(rows) rows[sample.int(length(rows), replace = TRUE)]
draws <- function(statistic, groups = list(1:n))
  rbind(replicate(replicates, statistic(sort(unlist(lapply(groups, within), use.names = FALSE)))))
limits <- function(...) apply(draws(...), 1, quantile, c(0.025, 0.975))
arms <- split(1:n, data$arm)
concordant <- function(i, score) concordancefit(y[i], score[i], reverse = TRUE, timefix = FALSE, std.err = FALSE)$concordance
brier <- function(i, alive) {
  seen <- curve(i, rep(1, n), 1 - event[i])
  later <- time[i] > 365
  mean(ifelse(later, (1 - alive[i])^2 / at(i, seen, 1), event[i] * alive[i]^2 / pmax(seen, 1e-9)))
}
steps <- list(
  cox = function() limits(function(i) cox(two, i, start)),
  wider = function() {
    start <- cox(x, 1:n)
    limits(function(i) cox(x, i, start))
  },
  predict = function() limits(function(i) {
    beta <- cox(two, i, start)
    exp(-at(i, baseline(i, exp(two[i, ] %*% beta)), 0) * exp(beta[[1]]))
  }),
  standardized = function() limits(function(i) {
    beta <- cox(two, i, start)
    steps <- event[i] == 1 & time[i] < 730
    hazards <- outer(baseline(i, exp(two[i, ] %*% beta))[steps], exp(two[i, 2] * beta[2]))
    diff(sapply(c(1, exp(beta[[1]])), function(ratio) area(time[i][steps], rowMeans(exp(-ratio * hazards)))))
  }, arms),
  iptw = function() limits(function(i) {
    arm <- two[i, 1]
    chance <- glm.fit(cbind(1, two[i, 2]), arm, family = binomial())$fitted.values
    weights <- 1 / ifelse(arm == 1, chance, 1 - chance)
    diff(sapply(0:1, function(level) area(time[i][arm == level], curve(i[arm == level], weights[arm == level]))))
  }, arms),
  concordance = function() limits(function(i) concordant(i, data$age)),
  validate = function() rowMeans(draws(function(i) {
    score <- two %*% cox(two, i, start)
    alive <- exp(-at(i, baseline(i, exp(score[i])), 0) * exp(score))
    c(concordant(i, score) - concordant(1:n, score), 1 - cox(score, 1:n, 1), brier(i, alive) - brier(1:n, alive))
  })))
for (name in names(steps)) cat(name, system.time(steps[[name]](), gcFirst = FALSE)[["elapsed"]], "\n")
