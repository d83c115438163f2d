# Makes subject_fits.json, the frozen answers of R's survival package for fits to subjects with several rows.
# From the repository's root:  Rscript tests/peers/subject_fits.R
library(survival)

json <- function(x) {
  if (is.list(x)) return(paste0("{", paste0('"', names(x), '": ', sapply(x, json), collapse = ",\n"), "}"))
  if (is.character(x)) return(paste0('"', x, '"'))
  paste0("[", paste(sprintf("%.13g", as.numeric(x)), collapse = ","), "]")
}
set.seed(8)
tight <- coxph.control(eps = 1e-14, toler.chol = 1e-15, iter.max = 50)

# Each subject has up to four stretches of whole months, in each of which x has a new value.
followed <- function(recurrent) do.call(rbind, lapply(1:60, function(id) {
  arm <- id %% 2
  frailty <- rgamma(1, 2, 2)
  rows <- NULL
  start <- 0
  for (stretch in 1:4) {
    x <- round(rnorm(1), 1)
    life <- ceiling(rexp(1, 0.08 * frailty * exp(0.5 * x - 0.6 * arm)))
    limit <- sample(3:9, 1)
    rows <- rbind(rows, data.frame(id, ward = id %% 25, arm, x, start, stop = start + min(life, limit), event = life <= limit))
    start <- start + min(life, limit)
    if (life <= limit && !recurrent) break
  }
  rows
}))

out <- list(versions = paste(R.version.string, "survival", packageVersion("survival")))
for (name in c("varying", "recurrent")) {
  d <- followed(name == "recurrent")
  found <- list(data = as.list(d))
  for (ties in c("efron", "breslow")) {
    fit <- coxph(Surv(start, stop, event) ~ x + arm, d, id = id, robust = TRUE, ties = ties, control = tight)
    plain <- coxph(Surv(start, stop, event) ~ x + arm, d, ties = ties, control = tight)
    found[[ties]] <- list(
      estimate = coef(fit), covariance = fit$var, ward = update(fit, cluster = ward)$var,
      deviance = 2 * (plain$loglik[2] - update(plain, . ~ x)$loglik[2]),
      zph = cox.zph(plain, transform = "identity")$table[, "chisq"])
  }
  out[[name]] <- found
}
writeLines(json(out), "tests/peers/subject_fits.json")
