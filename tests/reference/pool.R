# Reference values for fs.pool: mice's imputations of a simulated cohort, and its pooled fits.
suppressMessages({library(mice); library(survival); library(jsonlite)})
set.seed(1)
n <- 120
z <- round(rnorm(n), 3)
x <- round(0.6 * z + rnorm(n), 3)
g <- factor(sample(c("a", "b", "c"), n, TRUE))
life <- rexp(n, exp(0.5 * x - 0.3 * z))
end <- runif(n, 0, 3)
data <- data.frame(
  time = round(pmin(life, end), 4) + 0.001, event = as.integer(life <= end), y = round(x + z + rnorm(n), 3),
  x = replace(x, runif(n) < 0.3, NA), z = z, g = replace(g, runif(n) < 0.2, NA)
)
imputed <- mice(data, m = 4, printFlag = FALSE)
write.csv(complete(imputed, "long"), "pool_data.csv", row.names = FALSE, quote = FALSE)

pooled <- function(fits) {
  result <- pool(fits)
  table <- summary(result, conf.int = TRUE)
  list(
    coef = table$estimate, se = table$std.error, df = table$df, pvalue = table$p.value,
    lower = table[["2.5 %"]], upper = table[["97.5 %"]], fmi = result$pooled$fmi
  )
}
values <- list(
  coxph = pooled(with(imputed, coxph(Surv(time, event) ~ x + z + g))),
  lm = pooled(with(imputed, lm(y ~ x + z + g))),
  glm = pooled(with(imputed, glm(event ~ x + z + g, binomial, control = list(epsilon = 1e-14))))
)
write_json(values, "pool.json", digits = 12, auto_unbox = TRUE)
