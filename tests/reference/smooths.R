# Reference values for s, af, variable lf and re. Writes smooths_data.csv and smooths.json.
suppressMessages({library(mgcv); library(survival); library(lme4); library(jsonlite)})
set.seed(16)
n <- 300; m <- 24; grid <- seq(0, 1, length = m)
W <- round(outer(rnorm(n), rep(1, m)) * .6 + outer(rnorm(n), sin(2 * pi * grid)) * .7 + outer(rnorm(n), cos(2 * pi * grid)) * .5 +
           matrix(rnorm(n * m, 0, .2), n), 7)
d <- data.frame(x = round(runif(n, 0, 3), 6), z = round(rnorm(n), 6), hour = round(runif(n, 0, 24), 6), sex = sample(c("f", "m"), n, TRUE),
                site = sample(12, n, TRUE), rater = sample(9, n, TRUE), stay = sample(8:m, n, TRUE), w = sample(3, n, TRUE))
d$ward <- 10 * d$site + sample(4, n, TRUE)
S <- matrix(grid, n, m, byrow = TRUE); L <- matrix(c(.5, rep(1, m - 2), .5) / (m - 1), n, m, byrow = TRUE)
groups <- rnorm(12, 0, .5)[d$site] + rnorm(9, 0, .4)[d$rater] + rnorm(200, 0, .4)[d$ward]
eta <- sin(2 * d$x) + .4 * d$z + .5 * cos(2 * pi * d$hour / 24) + rowSums(L * (W^2 / 2 + W * sin(2 * pi * S))) + groups
life <- rexp(n, exp(eta - 1)); end <- runif(n, 0, 4)
d$time <- round(pmin(life, end), 7); d$event <- as.integer(life < end)
d$month <- ceiling(12 * d$time); d$entry <- floor(d$month * runif(n) / 2)
d$y <- round(eta + rnorm(n, 0, .6), 6); d$binary <- rbinom(n, 1, plogis(.4 * d$z + 2 * groups)); d$count <- rpois(n, exp(.4 * d$z + groups))
write.csv(cbind(d, setNames(data.frame(W), paste0("W_", 1:m))), "smooths_data.csv", row.names = FALSE, quote = FALSE)
d$sex <- factor(d$sex); d$fsite <- factor(d$site); d$frater <- factor(d$rater)
Q <- apply(W, 2, rank, ties.method = "max") / n

# Each stay on a fine grid of its own length.
u <- seq(0, 1, length = 201); U <- matrix(u, n, 201, byrow = TRUE); T <- matrix(grid[d$stay], n, 201)
V <- t(sapply(1:n, function(i) approx(grid, W[i, ], u * grid[d$stay[i]])$y * c(.5, rep(1, 199), .5) / 200))

smooth <- function(rhs, outcome, ...) {
  fit <- if (outcome == "time") gam(reformulate(rhs, "time"), cox.ph(), d, weights = event, ...) else
    gam(reformulate(rhs, outcome), data = d, method = "REML", family = if (outcome == "count") poisson() else gaussian(), ...)
  X <- predict(fit, type = "lpmatrix"); X <- sweep(X[1:60, ], 2, X[n, ])
  list(difference = drop(X %*% coef(fit)), se = sqrt(rowSums(X %*% vcov(fit) * X)), edf = sum(fit$edf))
}
terms <- c(s = 's(x, bs = "ps")', by = 'sex + s(x, bs = "ps", by = sex)', cyclic = 's(x, bs = "ps") + s(hour, bs = "cp")',
           af = "ti(W, S, by = L, k = c(5, 5), mc = c(TRUE, FALSE))",
           quantile = 'ti(Q, S, by = L, k = c(5, 5), bs = c("cr", "cc"), mc = c(TRUE, FALSE))',
           variable = "te(U, T, by = V, k = c(7, 5))", re = 's(x, bs = "ps") + s(fsite, bs = "re") + s(frater, bs = "re")')
gams <- lapply(c(time = "time", y = "y", count = "count"), function(outcome)
  lapply(terms, function(rhs) smooth(c("z", rhs), outcome, knots = list(hour = c(0, 24)))))

tight <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 200)
frail <- function(fit) list(coef = coef(fit), se = sqrt(diag(fit$var)), loglik = fit$loglik[2], df = sum(fit$df))
term <- 'z + x + frailty(ward, dist = "gaussian", theta = .3, sparse = FALSE)'
frailties <- list(
  plain = frail(coxph(reformulate(term, "Surv(time, event)"), d, control = tight)),
  breslow = frail(coxph(reformulate(term, "Surv(month, event)"), d, ties = "breslow", control = tight)),
  strata = frail(coxph(reformulate(c(term, "strata(sex)"), "Surv(month, event)"), d, weights = w, control = tight)),
  entry = frail(coxph(reformulate(term, "Surv(entry, month, event)"), d, control = tight)))

mixed <- function(fit) {
  variances <- as.data.frame(VarCorr(fit))
  list(coef = fixef(fit), se = sqrt(diag(as.matrix(vcov(fit)))), loglik = as.numeric(logLik(fit)), fitted = fitted(fit)[1:60],
       variances = as.list(setNames(variances$vcov, variances$grp)[!duplicated(variances$grp)]), site = ranef(fit)$site[, 1])
}
exact <- list(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
linear <- function(formula, ...) lmer(formula, d, control = do.call(lmerControl, exact), ...)
general <- function(formula, family) glmer(formula, d, family, control = do.call(glmerControl, c(exact, tolPwrss = 1e-13)))
ml <- linear(y ~ z + (1 | site) + (1 | rater), REML = FALSE)
mixed_fits <- list(
  nested = mixed(linear(y ~ z + (1 | site) + (1 | ward))), crossed = mixed(linear(y ~ z + (1 | site) + (1 | rater))),
  slopes = mixed(linear(y ~ z + (1 | site) + (x | ward))), ml = mixed(ml),
  binary = mixed(general(binary ~ z + (1 | site) + (1 | rater), binomial)),
  count = mixed(general(count ~ z + (1 | site) + (1 | ward), poisson)))
limits <- confint(ml, parm = 1:2, oldNames = FALSE)^2
write_json(list(gam = gams, frailty = frailties, mixed = mixed_fits, profile = limits["sd_(Intercept)|site", ],
                ratio = 2 * as.numeric(logLik(ml) - logLik(linear(y ~ z + (1 | rater), REML = FALSE)))),
           "smooths.json", digits = I(10), auto_unbox = TRUE)
