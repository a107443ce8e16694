# Writes marginal_data.csv and marginal.json: a model for each point of a curve. Run in this folder: Rscript marginal.R
suppressMessages(library(survey))
set.seed(25)
n <- 160
W <- round(exp(t(apply(matrix(rnorm(n * 6, sd = 0.4), n), 1, cumsum))), 3)
d <- data.frame(x = round(rnorm(n), 3), g = rbinom(n, 1, 0.5), w = round(runif(n, 0.5, 3), 2), psu = rep(1:20, 8))
d$stratum <- (d$psu + 1) %/% 2
predictor <- 0.4 * d$x + 0.5 * log(W[, 3])
d$time <- ceiling(8 * rexp(n, exp(predictor))) / 8
d$entry <- round(d$time * runif(n, 0, 0.6), 3)
d$event <- rbinom(n, 1, 0.7)
d$y <- round(predictor + rnorm(n), 3)
d$binary <- rbinom(n, 1, plogis(predictor))
d$count <- rpois(n, exp(predictor))
W[sample(n, 25), 2] <- NA
W[sample(n, 10), 5] <- NA
write.csv(cbind(d, setNames(data.frame(W), paste0("W_", 1:6))), "marginal_data.csv", row.names = FALSE)

exact <- coxph.control(eps = 1e-11)
design <- function(d) svydesign(~psu, strata = ~stratum, weights = ~w, data = d)
models <- list(
  efron = function(d) coxph(Surv(time, event) ~ x + z, d, control = exact),
  breslow = function(d) coxph(Surv(time, event) ~ z, d, ties = "breslow", control = exact),
  entry = function(d) coxph(Surv(entry, time, event) ~ x + z + strata(g), d, weights = w, robust = FALSE, control = exact),
  clusters = function(d) coxph(Surv(entry, time, event) ~ x + z + strata(g), d, weights = w, cluster = psu, control = exact),
  survey = function(d) svycoxph(Surv(time, event) ~ x + z, design(d), control = exact),
  gaussian = function(d) lm(y ~ x + z, d, weights = w),
  binomial = function(d) glm(binary ~ x + z, binomial, d, epsilon = 1e-14),
  poisson = function(d) glm(count ~ x + z, poisson, d, epsilon = 1e-14),
  survey_binomial = function(d) svyglm(binary ~ x + z, design(d), family = quasibinomial(), epsilon = 1e-14)
)
maps <- lapply(models, function(model) {
  t(sapply(1:6, function(point) {
    fit <- model(cbind(d, z = W[, point]))
    c(coef(fit)[["z"]], sqrt(diag(vcov(fit)))[[length(coef(fit))]])
  }))
})
jsonlite::write_json(maps, "marginal.json", digits = 12)
