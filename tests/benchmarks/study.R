# The steps of study.py in R. Prints each step's seconds on one line, and the answers on the next.
args <- commandArgs(TRUE)
suppressMessages({library(data.table); library(mgcv); library(survival); library(riskRegression)})
times <- c(24, 60, 96)
fold <- scan(args[2], quiet = TRUE)

# The curve's integral against a P-spline, on the knots that lf uses.
fit_to <- function(d) {
  m <- ncol(d$S)
  gam(time ~ s(age, bs = "ps") + female + s(S, by = L, bs = "ps", k = 20), cox.ph, d, event,
      knots = list(S = 1 + (m - 1) * (-3:20) / 17))
}
# mgcv takes a row for each person and time. Only the first time needs the curves, as the baseline gives the others.
risks_of <- function(fit, d) {
  baseline <- fit$family$data
  hazard <- approx(baseline$tr, baseline$h, times, method = "constant", rule = 2)$y
  1 - exp(-outer(exp(as.vector(predict(fit, d))), hazard))
}

seconds <- c()
step <- function(code) seconds <<- c(seconds, system.time(code)[["elapsed"]])
step({
  table <- fread(args[1], data.table = FALSE)
  is_minute <- startsWith(names(table), "act_")
  m <- sum(is_minute)
  d <- table[!is_minute]
  d$S <- matrix(1:m, nrow(d), m, byrow = TRUE)
  d$L <- as.matrix(table[is_minute]) * rep(c(0.5, rep(1, m - 2), 0.5), each = nrow(d))
})
step({
  fit <- fit_to(d)
  printed <- capture.output(summary(fit))
})
step({
  # cox.zph does not take a gam, so it is given each term's part of the linear predictor.
  parts <- predict(fit, type = "terms")
  cox.zph(coxph(Surv(d$time, d$event) ~ parts[, 1] + parts[, 2] + parts[, 3], ties = "breslow"))
  martingale <- residuals(fit, "martingale")
})
step(predicted <- predict(fit, replace(d, "time", times[2]), type = "response", se.fit = TRUE))
step({
  risks <- matrix(NA, nrow(d), length(times))
  for (k in unique(fold)) risks[fold == k, ] <- risks_of(fit_to(d[fold != k, ]), d[fold == k, ])
  scores <- Score(list(model = risks), Surv(time, event) ~ 1, d[c("time", "event")], times = times, contrasts = FALSE)
})
cat(seconds, "\n")
cat(martingale[1:20], predicted$fit[1:20], predicted$se.fit[1:20], scores$AUC$score$AUC,
    subset(scores$Brier$score, model == "model")$Brier, "\n")
