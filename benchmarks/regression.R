# The rivals of regression.py. Each prints its seconds.
#   Rscript regression.R refit|curves|concordance REPLICATES < data
# The data's columns are the time, the event, the arm and any other covariates.
suppressMessages(library(survival))
arguments <- commandArgs(TRUE)
data <- read.table(file("stdin"))
names(data)[1:3] <- c("time", "event", "arm")
x <- as.matrix(data[-(1:2)])
y <- with(data, Surv(time, event))
control <- coxph.control()
refit <- function(rows, start) coxph.fit(x[rows, ], y[rows], NULL, NULL, start, control, NULL, "efron", NULL, resid = FALSE)
start <- refit(seq_len(nrow(x)), NULL)$coefficients
formula <- reformulate(colnames(x), "Surv(time, event)")
one <- switch(arguments[1],
  refit = function(rows) refit(rows, start),
  concordance = function(rows) concordancefit(y[rows], x[rows, 2], reverse = TRUE, timefix = FALSE, std.err = FALSE),
  curves = function(rows) {
    drawn <- data[rows, ]
    fit <- coxph(formula, drawn, init = start, model = TRUE)
    sapply(0:1, function(level) rowMeans(survfit(fit, transform(drawn, arm = level), se.fit = FALSE, censor = FALSE)$surv))
  })
run <- function(count) for (i in seq_len(count)) one(sample.int(nrow(x), replace = TRUE))
run(2)
cat(system.time(run(as.integer(arguments[2])))[["elapsed"]])
