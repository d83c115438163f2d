# Freezes R's answers for surveys, and for curves of subjects with several rows: Rscript tests/peers/surveys.R
# Needs survey, survival and jsonlite. The data are simulated.
library(survey)
library(survival)
set.seed(25)

sizes <- c(2, 2, 3, 2, 4, 2, 3, 2)
clusters <- data.frame(stratum = rep(seq_along(sizes), sizes), psu = sequence(sizes))
clusters$risk <- exp(rnorm(nrow(clusters), sd = 0.6))
people <- clusters[rep(seq_len(nrow(clusters)), sample(3:7, nrow(clusters), TRUE)), ]
n <- nrow(people)
people$x <- round(rnorm(n), 2)
people$arm <- rbinom(n, 1, 0.5)
people$weight <- round(exp(rnorm(n, sd = 0.5)), 2)
life <- round(rexp(n, 0.1 * people$risk * exp(0.5 * people$x)), 3)
people$time <- pmin(life, 12)
people$event <- life <= 12
people$alive <- as.numeric(life > 5)
people$risk <- NULL

design <- svydesign(~psu, strata = ~stratum, weights = ~weight, data = people, nest = TRUE)
share <- svymean(~alive, design)
by_arm <- svyby(~alive, ~arm, design, svymean, covmat = TRUE)
difference <- svycontrast(by_arm, c(-1, 1))
cox <- svycoxph(Surv(time, event) ~ x, design, method = "breslow")
unclustered <- svymean(~alive, svydesign(~1, strata = ~stratum, weights = ~weight, data = people))
survey <- list(
  data = people, share = coef(share), error = SE(share), arm_errors = SE(by_arm),
  difference = coef(difference), difference_error = SE(difference), unclustered_error = SE(unclustered),
  jackknife_error = SE(svymean(~alive, as.svrepdesign(design, type = "JKn"))),
  cox = coef(cox), cox_error = SE(cox)
)

spells <- do.call(rbind, lapply(1:30, function(id) {
  ends <- round(runif(1, 0, 2) + cumsum(c(0, 0.01 + rexp(sample(1:4, 1), 0.4))), 2)
  k <- length(ends) - 1
  data.frame(id = id, start = ends[1:k], stop = ends[-1], event = rbinom(k, 1, 0.5), weight = round(runif(k, 0.5, 3), 1))
}))
spells <- spells[-c(5, 17, 30), ]  # which leaves gaps
curve <- summary(survfit(Surv(start, stop, event) ~ 1, spells, weights = weight, id = id, robust = TRUE), times = c(2, 4, 6))
subjects <- list(data = spells, survival = curve$surv, error = curve$std.err)

answers <- lapply(list(survey = survey, subjects = subjects), lapply, function(x) if (is.data.frame(x)) x else as.vector(x))
writeLines(jsonlite::toJSON(answers, dataframe = "columns", digits = NA, auto_unbox = TRUE, pretty = TRUE), "tests/peers/surveys.json")
