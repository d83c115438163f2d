# The rivals of endings.py. Each prints its seconds.
#   Rscript endings.R cuminc REPLICATES < data                  the time, and 0 or the cause
#   Rscript endings.R survreg|survreg.fit REPLICATES < data     left, right and any covariates
suppressMessages({ library(survival); library(cmprsk) })
arguments <- commandArgs(TRUE)
data <- read.table(file("stdin"))
if (arguments[1] == "cuminc") {
  one <- function(rows) timepoints(cuminc(data[rows, 1], data[rows, 2]), 1)$est[1]
} else {
  y <- Surv(ifelse(data[[1]] > 0, data[[1]], NA), ifelse(is.finite(data[[2]]), data[[2]], NA), type = "interval2")
  x <- cbind(1, as.matrix(data[-(1:2)]))
  first <- survreg(y ~ x - 1)
  start <- c(coef(first), log(first$scale))
  logs <- cbind(log(y[, 1:2]), y[, 3])
  control <- survreg.control()
  one <- switch(arguments[1],
    survreg = function(rows) survreg(y[rows] ~ x[rows, ] - 1, init = start, y = FALSE),
    survreg.fit = function(rows) {
      survreg.fit(x[rows, , drop = FALSE], logs[rows, ], NULL, NULL, start, control, survreg.distributions$extreme)
    })
}
run <- function(count) for (i in seq_len(count)) one(sample.int(nrow(data), replace = TRUE))
run(2)
cat(system.time(run(as.integer(arguments[2])))[["elapsed"]])
