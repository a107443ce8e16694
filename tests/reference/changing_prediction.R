# Survival under an effect that changes with time, from rows split at every event time. Writes changing_prediction.json.
suppressMessages({library(survival); library(jsonlite)})
d <- read.csv("competing_data.csv")
d$any <- as.integer(d$cause > 0)
d$shift <- d$w / 4
rows <- survSplit(Surv(entry, month, any) ~ ., d, cut = 1:max(d$month))
rows$later <- rows$x * log1p(rows$month)
at <- c(6, 12, 20)
new <- data.frame(x = c(-1, 0.7), z = c(0, 1), site = c(1, 2), shift = c(0.1, 0.5))

path_of <- function(row, given) {
  path <- data.frame(new[row, ], id = 1, entry = given:19, month = (given + 1):20, any = 0, row.names = NULL)
  transform(path, later = x * log1p(month))
}
model <- function(ties, ...) {
  coxph(Surv(entry, month, any) ~ z + x + later + strata(site) + offset(shift), rows, ties = ties, model = TRUE, ...)
}
# survfit counts time from the start of a path.
hazard_of <- function(fit, row, given) {
  curve <- survfit(fit, path_of(row, given), id = id)
  curve$cumhaz[findInterval(at - given, curve$time)]
}
# survfit's errors along a path take each row's covariates as held from the start. So the delta method is applied
# here: to its hazard's slopes in the coefficients, and to its variance for single months at fixed coefficients.
curves <- function(ties, given) {
  fit <- model(ties, eps = 1e-11)
  fixed <- fit
  fixed$var[] <- 0
  moved <- function(column, step) model(ties, init = coef(fit) + step * (1:3 == column), iter.max = 0)
  lapply(1:2, function(row) {
    slopes <- sapply(1:3, function(column) {
      (hazard_of(moved(column, 1e-5), row, given) - hazard_of(moved(column, -1e-5), row, given)) / 2e-5
    })
    path <- path_of(row, given)
    variances <- sapply(seq_len(nrow(path)), function(place) {
      curve <- survfit(fixed, path[place, c("z", "x", "later", "site", "shift")])
      diff(c(0, curve$std.err^2)[1 + findInterval(path$month[place] - 1:0, curve$time)])
    })
    se <- sqrt(cumsum(variances)[at - given] + rowSums((slopes %*% fit$var) * slopes))
    list(cumhaz = hazard_of(fit, row, given), se = se)
  })
}
values <- list(efron = curves("efron", 0), breslow = curves("breslow", 0), given = curves("efron", 4))
write_json(values, "changing_prediction.json", digits = 12)
