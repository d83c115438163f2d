# The rivals of groups.py. Each prints its seconds.
#   Rscript groups.R coin REPLICATES < data     Rscript groups.R power TRIALS
suppressMessages({library(survival); library(coin)})
arguments <- commandArgs(TRUE)
count <- as.integer(arguments[2])
if (arguments[1] == "coin") {
  data <- read.table(file("stdin"), col.names = c("time", "event", "arm"))
  run <- function(count) pvalue(logrank_test(Surv(time, event) ~ factor(arm), data, distribution = approximate(count)))
} else {
  arm <- rep(0:1, 200)
  run <- function(count) mean(replicate(count, {
    life <- rexp(400, ifelse(arm == 1, 0.75, 1))
    limit <- runif(400, 0, 4)
    survdiff(Surv(pmin(life, limit), life <= limit) ~ arm)$chisq > qchisq(0.95, 1)
  }))
}
invisible(run(10))
cat(system.time(run(count))[["elapsed"]])
