# Writes cox_data.csv and cox.json from R's survival. Run in this folder: Rscript cox.R
library(survival)
set.seed(1)
n <- 60
d <- data.frame(
  x = round(rnorm(n, 50, 10), 1), z = rbinom(n, 1, 0.4), g = sample(c("a", "b", "c"), n, TRUE),
  s = sample(c("u", "v"), n, TRUE), w = round(runif(n, 0.5, 3), 2), o = round(rnorm(n, 0.2, 0.3), 2),
  id = sample(25, n, TRUE), event = rbinom(n, 1, 0.7)
)
d$untied <- round(8 * rexp(n, exp(0.03 * (d$x - 50) - 0.5 * d$z)), 5)
d$stop <- ceiling(d$untied)
d$start <- floor(runif(n) * d$stop * rbinom(n, 1, 0.7))
write.csv(d, "cox_data.csv", row.names = FALSE, quote = FALSE)
new <- d[c(3, 10, 21), ]
times <- c(0.5, 2, 4.5, 9)

cases <- expand.grid(
  ties = c("efron", "breslow"), strata = c(FALSE, TRUE), weights = c(FALSE, TRUE),
  response = c("Surv(stop, event)", "Surv(start, stop, event)"), offset = FALSE, stringsAsFactors = FALSE
)
cases <- rbind(cases, list("efron", FALSE, FALSE, "Surv(untied, event)", FALSE),
               list("efron", TRUE, TRUE, "Surv(start, stop, event)", TRUE))

values <- function(case) {
  extra <- paste(if (case$strata) "+ strata(s)", if (case$offset) "+ offset(o)")
  formula <- as.formula(paste(case$response, "~ x + g + z", extra))
  d$case_weight <- if (case$weights) d$w else rep(1, n)
  run <- function(formula, ...) {
    do.call(coxph, list(formula, d, weights = quote(case_weight), ties = case$ties, model = TRUE, x = TRUE,
                        control = coxph.control(eps = 1e-11, iter.max = 50), ...))
  }
  fit <- run(formula, robust = FALSE)
  rows <- run(formula, cluster = seq_len(n))
  clustered <- run(formula, cluster = quote(id))
  curves <- function(fit) lapply(seq_len(nrow(new)), function(i) {
    at <- summary(survfit(fit, new[i, ]), times = times, extend = TRUE)
    list(survival = at$surv, se = at$std.err, lower = at$lower, upper = at$upper)
  })
  zph <- function(...) unname(cox.zph(fit, ...)$table)
  kinds <- c("martingale", "deviance", "score", "schoenfeld", "scaledsch", "dfbeta", "dfbetas")
  c(as.list(case), list(
    coef = coef(fit), se = sqrt(diag(vcov(fit))), loglik = fit$loglik,
    robust_se = sqrt(diag(vcov(rows))), cluster_se = sqrt(diag(vcov(clustered))),
    score_test = fit$score, robust_score_test = c(clustered$rscore),
    residuals = sapply(kinds, function(kind) unname(residuals(fit, kind)), simplify = FALSE),
    zph = sapply(c("km", "rank", "identity", "log"), function(each) zph(transform = each), simplify = FALSE),
    zph_columns = zph(terms = FALSE),
    baseline = if (!case$offset) as.list(basehaz(fit, centered = FALSE)),
    centered_baseline = if (!case$offset) as.list(basehaz(fit, centered = TRUE)),
    means = fit$means, curves = curves(fit), cluster_curves = curves(clustered),
    concordance = c(concordance(fit)$concordance, sqrt(concordance(fit)$var)),
    cluster_concordance_se = sqrt(c(concordance(clustered)$var))
  ))
}
out <- lapply(seq_len(nrow(cases)), function(i) values(cases[i, ]))
writeLines(jsonlite::toJSON(out, digits = I(10), auto_unbox = TRUE, null = "null"), "cox.json")
