# Values for tests/competing/test_comparisons.py. Run in this folder: Rscript comparisons.R
library(survival)
set.seed(1)
n <- 150
d <- data.frame(dose = sample(c(0, 1, 4), n, TRUE), site = sample(2, n, TRUE), family = sample(60, n, TRUE),
                x = round(rnorm(n), 2), count = sample(3, n, TRUE), w = round(runif(n, 0.5, 2), 2))
d$entry <- round(runif(n) * rbinom(n, 1, 0.4), 2)
d$time <- round(d$entry + 0.01 + rexp(n, 0.2 * exp(0.15 * d$dose + 0.8 * d$x)), 2)
d$cause <- sample(0:2, n, TRUE, c(0.3, 0.4, 0.3))
d$event <- as.integer(d$cause > 0)
write.csv(d, "comparisons_data.csv", row.names = FALSE)

pairs <- function(test) apply(combn(c(0, 1, 4), 2), 2, function(two) test(d[d$dose %in% two, ]))
copied <- function(rows) rows[rep(seq_len(nrow(rows)), rows$count), ]
stratified <- function(rows) survdiff(Surv(time, event) ~ dose + strata(site), copied(rows), rho = 1)
robust <- function(rows) {
  c(coxph(Surv(entry, time, event) ~ dose + strata(site), rows, weights = w, cluster = family, ties = "breslow")$rscore)
}
out <- list(pairs = pairs(function(rows) stratified(rows)$chisq), robust_pairs = pairs(robust), robust_trend = robust(d))
out$gray_pairs <- pairs(function(rows) with(rows, cmprsk::cuminc(time, cause, dose, site))$Tests[2, 1])
for (method in c("holm", "bonferroni", "fdr")) out[[method]] <- p.adjust(pchisq(out$pairs, 1, lower.tail = FALSE), method)
whole <- stratified(d)
scores <- c(0, 1, 4)
out$trend <- c(sum(scores * rowSums(whole$obs - whole$exp))^2 / scores %*% whole$var %*% scores)

at <- summary(survfit(Surv(entry, time, event) ~ dose, d), times = 3)
out$difference <- at$surv[-1] - at$surv[1]
out$se <- sqrt(at$std.err[-1]^2 + at$std.err[1]^2)
out$events <- at$n.event

# The infinitesimal jackknife over families, from numerical derivatives of survfit in their weights.
states <- function(weight) {
  fit <- survfit(Surv(entry, time, factor(cause)) ~ dose, d, weights = weight, id = seq_len(n), se.fit = FALSE)
  p <- summary(fit, times = 3)$pstate
  c(p[-1, 1] - p[1, 1], p[-1, 3] - p[1, 3])
}
out$clustered <- states(d$w)
slopes <- sapply(unique(d$family), function(f) (states(d$w * (1 + 1e-6 * (d$family == f))) - out$clustered) / 1e-6)
out$clustered_se <- sqrt(rowSums(slopes^2))

fit <- coxph(Surv(entry, time, event) ~ x + strata(site), d, weights = count, ties = "breslow")
new <- data.frame(x = c(-4, 0, 1, 0), site = c(1, 1, 1, 2))
out$quantiles <- c(quantile(survfit(fit, new), 0.4, conf.int = FALSE))
jsonlite::write_json(out, "comparisons.json", digits = 12, na = "null")
