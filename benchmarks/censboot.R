# Seconds that censboot takes, without R's start-up:  Rscript censboot.R median|fit REPLICATES < data
suppressMessages({library(survival); library(boot)})
arguments <- commandArgs(TRUE)
data <- read.table(file("stdin"), col.names = c("time", "event"))
statistic <- switch(arguments[1],
  median = function(d) { curve <- survfit(Surv(time, event) ~ 1, d); curve$time[which.max(curve$surv <= 0.5)] },
  fit = function(d) { fit <- survreg(Surv(time, event) ~ 1, d, dist = "loglogistic"); c(coef(fit), fit$scale) })
invisible(censboot(data, statistic, R = 20))
cat(system.time(censboot(data, statistic, R = as.integer(arguments[2])))[["elapsed"]])
