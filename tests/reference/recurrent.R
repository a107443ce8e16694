# Writes recurrent.json from R's survival and its bladder data. Run in this folder: Rscript recurrent.R
library(survival)
d <- subset(bladder1, stop > start & enum <= 5)
d$event <- d$status == 1
by_event <- do.call(cbind, lapply(d[c("size", "number")], function(x) x * outer(d$enum, 1:5, "==")))
cases <- expand.grid(timescale = c("calendar", "gap"), baseline = c("event", "common"), ties = c("efron", "breslow"),
                     constant = c(FALSE, TRUE), stringsAsFactors = FALSE)
values <- function(case) {
  y <- if (case$timescale == "gap") with(d, Surv(stop - start, event)) else with(d, Surv(start, stop, event))
  X <- if (case$constant) as.matrix(d[c("size", "number")]) else by_event
  stratum <- if (case$baseline == "event") d$enum else rep(1, nrow(d))
  fit <- coxph(y ~ X + strata(stratum), cluster = d$id, ties = case$ties, control = coxph.control(eps = 1e-11))
  base <- basehaz(fit, centered = FALSE)
  c(as.list(case), list(coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))), loglik = fit$loglik[2],
                        zph = cox.zph(fit)$table["GLOBAL", ], martingale = unname(residuals(fit)[1:30]),
                        last_baseline = tail(base$hazard, 1)))
}
out <- lapply(seq_len(nrow(cases)), function(i) values(cases[i, ]))
writeLines(jsonlite::toJSON(out, digits = I(10), auto_unbox = TRUE), "recurrent.json")
