# Writes tv_data.csv and tv.json from R's survival and mgcv. Run in this folder: Rscript tv.R
# The data are survival's veteran trial (Kalbfleisch and Prentice), with a simulated curve for each patient.
library(survival)
library(mgcv)
set.seed(1)
d <- veteran[c("time", "status", "trt", "prior", "karno", "celltype")]
d$celltype <- factor(as.character(d$celltype))
grid <- seq(0, 1, length.out = 11)
W <- round(outer((d$karno - 60) / 20, sin(pi * grid)) + matrix(rnorm(nrow(d) * 11), nrow(d)), 2)
write.csv(data.frame(d, W_ = W), "tv_data.csv", row.names = FALSE, quote = FALSE)

tight <- coxph.control(eps = 1e-11, iter.max = 50)
values <- function(fit) list(coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))), llf = fit$loglik[2])
given <- coxph(Surv(time, status) ~ trt + prior + karno + tt(karno), d, tt = function(x, t, ...) x * log(t + 20),
               control = tight)

split <- survSplit(Surv(time, status) ~ ., d, cut = c(30, 100), episode = "period")
by_period <- function(x) x * outer(split$period, 1:3, "==")
karnos <- by_period(split$karno)
cells <- do.call(cbind, lapply(levels(d$celltype)[-1], function(level) by_period(split$celltype == level)))
periods <- coxph(Surv(tstart, time, status) ~ trt + karnos, split, control = tight)
factor <- coxph(Surv(tstart, time, status) ~ trt + cells, split, control = tight)
constant <- coxph(Surv(time, status) ~ trt + karno, d, control = tight)
at_null <- update(periods, init = coef(constant)[c(1, 2, 2, 2)], control = coxph.control(iter.max = 0))

# A stratum for each event time makes mgcv's Cox family the partial likelihood with Breslow's rule.
# The last death has nobody else at risk, so it adds nothing, and mgcv cannot take its stratum. It still places knots.
events <- sort(unique(d$time[d$status == 1]))
times <- head(events, -1)
knots <- function(k) unname(quantile(events, seq(0, 1, length.out = k)))
pairs <- which(outer(d$time, times, ">="), arr.ind = TRUE)
long <- d[pairs[, 1], ]
long$t <- times[pairs[, 2]]
long$dies <- as.numeric(long$status == 1 & long$time == long$t)
long$y <- cbind(1, pairs[, 2])
shown <- c(5, 20, 60, 150, 400)
smooth <- gam(y ~ trt + s(t, by = karno, bs = "cr", k = 10), cox.ph(), long, weights = dies, method = "REML",
              knots = list(t = knots(10)))
terms <- predict(smooth, data.frame(trt = 0, karno = 1, t = shown), se.fit = TRUE)

weights <- c(0.5, rep(1, 9), 0.5) / 10
long$L <- sweep(W, 2, weights, "*")[pairs[, 1], ]
long$S <- matrix(grid, nrow(long), 11, byrow = TRUE)
long$T <- matrix(long$t, nrow(long), 11)
surface <- gam(y ~ trt + te(S, T, by = L, bs = c("ps", "cr"), k = c(6, 4), np = FALSE), cox.ph(), long, weights = dies,
               method = "REML", knots = list(S = (-3:6) / 3, T = knots(4)))
predictors <- sapply(shown, function(t) {
  predict(surface, list(trt = rep(0, 20), L = sweep(W, 2, weights, "*")[1:20, ], S = long$S[1:20, ], T = matrix(t, 20, 11)))
})

jsonlite::write_json(list(
  given = values(given), periods = values(periods), factor = values(factor), constancy = at_null$score, times = shown,
  smooth = list(estimate = as.vector(terms$fit), se = as.vector(terms$se.fit)), surface = predictors
), "tv.json", digits = 12, auto_unbox = TRUE)
