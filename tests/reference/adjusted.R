# Writes adjusted_data.csv and adjusted.json: riskRegression's ate on made-up data. Run it in this folder.
suppressMessages({library(survival); library(riskRegression); library(prodlim)})
set.seed(1)
n <- 2000
d <- data.frame(x = round(rnorm(n), 2), g = rbinom(n, 1, 0.5))
d$a <- rbinom(n, 1, plogis(0.6 * d$x))
first <- rexp(n, 0.10 * exp(0.5 * d$x - 0.4 * d$a + 0.3 * d$g))
second <- rexp(n, 0.06 * exp(-0.3 * d$x + 0.3 * d$a))
end <- runif(n, 2, 8)
d$time <- round(pmin(first, second, end), 5) + 1e-5
d$cause <- ifelse(end < pmin(first, second), 0, ifelse(first < second, 1, 2))
write.csv(d, "adjusted_data.csv", row.names = FALSE)
d$a <- factor(d$a)
d$event <- as.integer(d$cause > 0)

answer <- function(fit, ...) {
  found <- ate(fit, treatment = "a", data = d, times = c(1, 3), verbose = FALSE, ...)
  means <- found$meanRisk[order(found$meanRisk$treatment, found$meanRisk$time), ]
  list(risk = means$estimate, se = means$se, difference = found$diffRisk$estimate,
       difference_se = found$diffRisk$se, ratio = found$ratioRisk$estimate)
}
causes <- CSC(Hist(time, cause) ~ a + x + g, d, ties = "breslow")
values <- list(
  cox = answer(coxph(Surv(time, event) ~ a + x + g, d, ties = "breslow", x = TRUE)),
  strata = answer(coxph(Surv(time, event) ~ a * x + strata(g), d, ties = "breslow", x = TRUE)),
  cause1 = answer(causes, cause = 1),
  cause2 = answer(causes, cause = 2)
)
jsonlite::write_json(values, "adjusted.json", digits = 10, pretty = TRUE)
