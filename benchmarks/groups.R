# The rivals of groups.py. Each prints its seconds.
#   Rscript groups.R coin REPLICATES < data     Rscript groups.R power TRIALS
suppressMessages({library(survival); library(coin)})
arguments <- commandArgs(TRUE)
count <- as.integer(arguments[2])
if (arguments[1] == "coin") {
  data <- read.table(file("stdin"), col.names = c("time", "event", "arm"))
  run <- function(count) pvalue(logrank_test(Surv(time, event) ~ factor(arm), data, distribution = approximate(count)))
} else {
  # The log-rank sums by hand, since survdiff spends most of its time on its formula. These times have no ties.
  arm <- rep(0:1, 200)
  rate <- ifelse(arm == 1, 0.75, 1)
  critical <- qchisq(0.95, 1)
  run <- function(count) mean(replicate(count, {
    life <- rexp(400, rate)
    limit <- runif(400, 0, 4)
    latest_first <- order(pmin.int(life, limit), decreasing = TRUE, method = "radix")
    treated <- arm[latest_first]
    died <- (life <= limit)[latest_first]
    share <- (cumsum(treated) / 1:400)[died]
    sum(treated[died] - share)^2 / sum(share * (1 - share)) > critical
  }))
}
invisible(run(10))
cat(system.time(run(count))[["elapsed"]])
