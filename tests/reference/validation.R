# Reference values for scores, conditional survival and landmarks, on competing_data.csv. Writes validation.json.
suppressMessages({library(survival); library(riskRegression); library(jsonlite)})
d <- read.csv("competing_data.csv"); d$any <- as.integer(d$cause > 0)
train <- d[1:120, ]; test <- d[121:240, ]

scored <- function(fit, formula, times, ...) {
  found <- Score(list(own = fit), formula, test, times = times, summary = "ipa", ...)
  brier <- subset(found$Brier$score, model == "own")
  list(auc = found$AUC$score$AUC, auc_se = found$AUC$score$se, brier = brier$Brier, brier_se = brier$se, gain = brier$IPA)
}
cox <- coxph(Surv(time, any) ~ x + z + strata(site), train, x = TRUE)
tied <- coxph(Surv(month, any) ~ x + z, train, x = TRUE, ties = "breslow")
plain <- coxph(Surv(time, any) ~ x + z, train); test$lp <- predict(plain, test)
states <- survfit(coxph(Surv(time, factor(cause)) ~ x + z, train, id = id, ties = "breslow"), test[c("x", "z")])
scores <- list(time = scored(cox, Surv(time, any) ~ 1, c(.3, 1, 2)), month = scored(tied, Surv(month, any) ~ 1, c(4, 12, 20)),
               causes = scored(t(summary(states, c(.3, 1, 2))$pstate[, , 3]), Hist(time, cause) ~ 1, c(.3, 1, 2), cause = 2),
               uno = sapply(c(1, 2), function(end) concordance(Surv(time, any) ~ lp, test, reverse = TRUE, timewt = "n/G2", ymax = end)$concordance))

curve <- function(fit, at) with(summary(fit, at), list(estimate = surv, se = std.err, lower = lower, upper = upper))
late <- coxph(Surv(entry, month, any) ~ x + z + arm, d)
path <- data.frame(id = 1, entry = c(0, 3, 10), month = c(3, 10, 24), any = 0, x = c(-1, .5, 1.5), z = c(0, 0, 1), arm = "b")
new <- d[c(2, 5, 9), ]; terms <- predict(late, new, "terms", se.fit = TRUE)
# After a start, predict's error is the root of a difference of variances, so it is compared without one.
expected <- list(late = predict(late, new, "expected"), plain = predict(coxph(Surv(month, any) ~ x + z, d), new, "expected", se.fit = TRUE))
# On a path, survfit's error takes the current covariates to have held from the start. This is the delta method, written out.
simple <- coxph(Surv(entry, month, any) ~ x + z, d, ties = "breslow"); X <- cbind(d$x, d$z); r <- predict(simple, type = "risk", reference = "zero")
steps <- sapply(1:20, function(t) {
  k <- d$entry < t & d$month >= t; x <- unlist(path[path$entry < t & path$month >= t, c("x", "z")])
  q <- exp(sum(x * coef(simple))) / sum(r[k])
  sum(d$month == t & d$any) * c(q^2, q * (x - colSums(X[k, ] * r[k]) / sum(r[k])))
})
path_errors <- sapply(c(2, 6, 12, 20), function(t) { sums <- rowSums(steps[, 1:t]); sqrt(sums[1] + sums[-1] %*% vcov(simple) %*% sums[-1]) })
predictions <- list(path = curve(survfit(late, path, id = id), c(2, 6, 12, 20))$estimate, path_errors = path_errors,
                    given = curve(survfit(late, new[1, ], start.time = 4.5), c(6, 12, 20)),
                    expected = expected, fitted = predict(late, type = "expected"), terms = terms)

# Each landmark's rows of pbcseq, with the latest bilirubin.
visits <- transform(pbcseq, year = day / 365.25, end = futime / 365.25)
rows <- do.call(rbind, lapply(1:4, function(at) {
  known <- subset(visits, year <= at & end > at)
  transform(known[!duplicated(known$id, fromLast = TRUE), ], at = at, u = at - 1, stop = pmin(end, at + 3), died = status == 2 & end <= at + 3)
}))
stacked <- coxph(Surv(at, stop, died) ~ (age + log(bili)) * (u + I(u^2)), rows, cluster = id)
single <- coxph(Surv(stop, died) ~ age + log(bili), subset(rows, at == 2)); one <- subset(rows, at == 2 & id == 2)
landmarks <- list(coef = as.list(coef(stacked)), se = as.list(sqrt(diag(vcov(stacked)))), single = coef(single),
                  survival = summary(survfit(single, one), c(3, 5), extend = TRUE)$surv,
                  stacked_survival = summary(survfit(stacked, one, start.time = 2), c(3, 5))$surv)
write_json(list(scores = scores, predictions = predictions, landmarks = landmarks), "validation.json", digits = I(10), auto_unbox = TRUE)
