# Writes pfr_data.csv and pfr.json from mgcv, lme4 and glmmTMB. Run in this folder: Rscript pfr.R
suppressMessages({library(mgcv); library(lme4)})
set.seed(2)
subjects <- 100; visits <- sample(c(1, 3:8), subjects, TRUE); n <- sum(visits)
s <- seq(0, 1, length.out = 25)
walk <- function() round(t(apply(matrix(rnorm(n * 25), n), 1, cumsum)) / 2 + rnorm(n), 2)
W <- walk(); V <- walk()
trapezoid <- c(0.5, rep(1, 23), 0.5) / 24
d <- data.frame(id = rep(seq_len(subjects), visits), t = sequence(visits), x = round(rnorm(n), 2),
                w = round(runif(n, 0.5, 2), 2), o = round(rnorm(n, 0, 0.2), 2), trials = sample(2:6, n, TRUE))
signal <- drop(0.4 * d$x + W %*% (2 * sin(2 * pi * s) * trapezoid) + V %*% (1.5 * cos(2 * pi * s) * trapezoid))
level <- rnorm(subjects, 0, 0.9)[d$id]; slope <- rnorm(subjects, 0, 0.3)[d$id] * d$t
d$y <- round(signal + level + slope + rnorm(n, 0, 0.5), 3)
d$binary <- rbinom(n, 1, plogis(signal + 1.5 * level))
d$hits <- rbinom(n, d$trials, plogis(signal + level))
d$count <- rpois(n, exp(0.5 + signal / 2 + level / 2 + slope / 2 + d$o))
d$size <- round(rgamma(n, 8, 8 / exp(1 + signal / 4 + level / 3)), 3)
d$time <- ceiling(20 * rexp(n, exp(signal))); d$event <- rbinom(n, 1, 0.8)
colnames(W) <- paste0("W_", 0:24); colnames(V) <- paste0("V_", 0:24)
write.csv(cbind(d, W, V), "pfr_data.csv", row.names = FALSE, quote = FALSE)

# The bases are built here, on the columns' own grid, 0 to 24.
k <- 10; knots <- (-3:k) / (k - 3)
fine <- seq(0, 1, length.out = 7001)
curvature <- splines::splineDesign(knots, fine, derivs = rep(2, 7001))
around <- diag(k) - diag(k)[c(2:k, 1), ]
bases <- list(
  ps = list(B = splines::splineDesign(knots, s), S = crossprod(diff(diag(k), differences = 2))),
  first = list(B = splines::splineDesign(knots, s), S = crossprod(diff(diag(k)))),
  tp = list(B = cbind(1, s, pmax(outer(s, (1:(k - 2)) / (k - 1), "-"), 0)), S = diag(c(0, 0, rep(1, k - 2)))),
  rkhs = list(B = splines::splineDesign(knots, s), S = crossprod(curvature * sqrt(c(0.5, rep(1, 6999), 0.5) / 7000))),
  cyclic = list(B = cSplineDes(s, (0:k) / k), S = crossprod(around %*% around))
)
smooth_case <- function(response, family, basis = "ps", two = FALSE, groups = FALSE, sp = -1) {
  B <- bases[[basis]]$B; S <- bases[[basis]]$S
  data <- c(d, list(A = W %*% (24 * trapezoid * B), A2 = V %*% (24 * trapezoid * B), subject = factor(d$id)))
  data$case <- if (family == "cox.ph") d$event else rep(1, n)
  formula <- as.formula(paste(response, "~ x + A", if (two) "+ A2", if (groups) "+ s(subject, bs = 're')"))
  penalties <- c(list(A = list(S, sp = sp)), if (two) list(A2 = list(S)))
  fit <- gam(formula, family = family, data = data, weights = case, paraPen = penalties, method = "REML",
             control = gam.control(newton = list(conv.tol = 1e-9)))
  own <- which(names(coef(fit)) == "x") + 1:k
  se <- function(covariance) sqrt(rowSums((B %*% covariance[own, own]) * B))
  list(response = response, family = family, basis = basis, two = two, groups = groups, fixed_sp = sp,
       estimate = drop(B %*% coef(fit)[own]), se = se(fit$Vp), frequentist_se = se(fit$Ve), edf = sum(fit$edf[own]),
       x = c(coef(fit)["x"], sqrt(fit$Vp[own[1] - 1, own[1] - 1])), scale = fit$sig2,
       predicted = lapply(predict(fit, se.fit = TRUE), function(each) as.vector(each)[1:12]))
}
smooths <- c(
  lapply(names(bases), function(basis) smooth_case("y", "gaussian", basis)),
  list(smooth_case("y", "gaussian", two = TRUE, groups = TRUE), smooth_case("y", "gaussian", sp = 30),
       smooth_case("binary", "binomial", two = TRUE), smooth_case("cbind(hits, trials - hits)", "binomial"),
       smooth_case("count", "poisson", two = TRUE), smooth_case("time", "cox.ph"),
       smooth_case("time", "cox.ph", "cyclic", two = TRUE))
)

mixed_case <- function(response, family = "gaussian", re = "1", weights = FALSE, offset = FALSE) {
  d$case <- if (weights) d$w else rep(1, n)
  formula <- as.formula(paste(response, "~ x + t + (", re, "| id)", if (offset) "+ offset(o)"))
  tight <- list(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
  fit <- if (family == "gaussian") lmer(formula, d, weights = case, control = do.call(lmerControl, tight)) else
    glmer(formula, d, family, control = do.call(glmerControl, tight))
  stopifnot(!isSingular(fit))
  list(response = response, family = family, re = re, weights = weights, offset = offset,
       coef = fixef(fit), se = sqrt(diag(as.matrix(vcov(fit)))), cov_re = VarCorr(fit)$id[, ], scale = sigma(fit)^2,
       loglik = c(logLik(fit)), aic = AIC(if (family == "gaussian") refitML(fit) else fit),
       effects = unname(as.matrix(ranef(fit)$id)[1:10, , drop = FALSE]), fitted = unname(fitted(fit)[1:20]))
}
mixed <- list(
  mixed_case("y"), mixed_case("y", re = "t"), mixed_case("y", re = "t", weights = TRUE, offset = TRUE),
  mixed_case("binary", "binomial"),
  mixed_case("cbind(hits, trials - hits)", "binomial"), mixed_case("count", "poisson", offset = TRUE),
  mixed_case("count", "poisson", re = "t")
)
# lme4 puts the expected information in Laplace's formula, which matters for these links; glmmTMB, the observed.
other_link <- function(response, family, link) {
  fit <- glmmTMB::glmmTMB(as.formula(paste(response, "~ x + t + (1 | id)")), d, do.call(family, list(link)))
  list(response = response, family = family, link = link, coef = fixef(fit)$cond, se = sqrt(diag(vcov(fit)$cond)),
       cov_re = VarCorr(fit)$cond$id[1, 1], scale = sigma(fit)^2, loglik = c(logLik(fit)))
}
links <- list(other_link("binary", "binomial", "probit"), other_link("size", "Gamma", "log"))
writeLines(jsonlite::toJSON(list(mgcv = smooths, lme4 = mixed, glmmTMB = links), digits = I(10), auto_unbox = TRUE, null = "null"), "pfr.json")
