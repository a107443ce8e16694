# The model of fit_bayes with lf(W, k, order = 1, npc = k), for JAGS. The grid is even on [0, 1].
suppressMessages(library(rjags))
load.module("glm", quiet = TRUE)

lpfr_in_jags <- function(y, id, W, k, noise, scale, draws, burn, family = "gaussian", thin = 1) {
  s <- seq(0, 1, length.out = ncol(W))
  weights <- c(0.5, rep(1, ncol(W) - 2), 0.5) / (ncol(W) - 1)
  rooted <- sweep(scale(W, scale = FALSE), 2, sqrt(weights), "*")
  axes <- svd(rooted, nv = k)$v
  B <- splines::splineDesign((-3:k) / (k - 3), s)
  # A random walk is a level and independent steps.
  walk <- cbind(1, lower.tri(diag(k), diag = TRUE)[, -1])
  outcome <- switch(family, gaussian = "dnorm(eta[i], pow(residual, -2))", binomial = "dbern(ilogit(eta[i]))",
                    poisson = "dpois(exp(eta[i]))")
  code <- sprintf("model {
    for (i in 1:length(y)) {
      y[i] ~ %s
      eta[i] <- alpha + b[id[i]] + inprod(C[i, ], effect)
      for (j in 1:k) { A[i, j] ~ dnorm(C[i, j], exp(-2 * log_noise)); C[i, j] ~ dnorm(0, pow(score[j], -2)) }
    }
    effect <- M %%*%% g
    for (i in 1:max(id)) { b[i] ~ dnorm(0, pow(subject, -2)) }
    for (j in 1:k) { score[j] ~ dt(0, precision, 3) T(0, ) }
    alpha ~ dnorm(0, 1e-6); g[1] ~ dnorm(0, 1e-6)
    for (j in 2:k) { g[j] ~ dnorm(0, pow(smooth, -2)) }
    residual ~ dt(0, precision, 3) T(0, ); subject ~ dt(0, precision, 3) T(0, ); smooth ~ dt(0, precision, 3) T(0, )
    log_noise ~ dnorm(log(noise), pow(0.05, -2))
  }", outcome)
  A <- rooted %*% axes
  data <- list(y = y, id = id, A = A, M = t(axes * sqrt(weights)) %*% B %*% walk, k = k, noise = noise, precision = scale^-2)
  start <- list(C = A, score = apply(A, 2, sd), residual = 1, subject = 1, smooth = 1,
                .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
  model <- jags.model(textConnection(code), data, start, n.adapt = burn, quiet = TRUE)
  sample <- coda.samples(model, c("g", "residual", "subject", "smooth", "log_noise"), draws, thin, progress.bar = "none")[[1]]
  list(gamma = sample[, paste0("g[", 1:k, "]")] %*% t(B %*% walk), sd = cbind(sample[, c("residual", "subject", "smooth")],
       noise = exp(c(sample[, "log_noise"]))))
}
