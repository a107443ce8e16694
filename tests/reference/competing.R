# Reference values for Kaplan-Meier curves and competing risks. Writes competing_data.csv and competing.json.
suppressMessages({library(survival); library(cmprsk); library(riskRegression); library(survey); library(jsonlite)})
set.seed(17)
n <- 240
d <- data.frame(id = 1:n, x = round(rnorm(n), 5), z = rbinom(n, 1, .5), arm = sample(c("a", "b", "c"), n, TRUE), site = sample(2, n, TRUE),
                unit = sample(60, n, TRUE), w = round(runif(n, .5, 3), 3), count = sample(3, n, TRUE))
lives <- cbind(rexp(n, .5 * exp(.5 * d$x + .4 * (d$arm == "b"))), rexp(n, .4 * exp(-.3 * d$x + .5 * d$z)), rexp(n, .15))
end <- runif(n, 0, 2 + d$site)
d$time <- round(pmin(apply(lives, 1, min), end), 7); d$cause <- ifelse(d$time < round(end, 7), max.col(-lives), 0)
d$late <- round(d$time * runif(n) * rbinom(n, 1, .5), 7); d$month <- ceiling(12 * d$time); d$entry <- floor(12 * d$late)
d$layer <- d$unit %% 5
write.csv(d, "competing_data.csv", row.names = FALSE, quote = FALSE)
d$state <- factor(d$cause); d$any <- d$cause > 0
at <- c(2, 6, 12, 20)

curve <- function(fit) with(summary(fit, at), list(estimate = surv, se = std.err, lower = lower, upper = upper, at_risk = n.risk))
km <- function(formula, ...) survfit(formula, d, conf.type = "log-log", ...)
plain <- km(Surv(month, any) ~ arm); table <- summary(plain, rmean = 24)$table
curves <- list(plain = curve(plain), entry = curve(km(Surv(entry, month, any) ~ arm)),
               given = curve(survfit(Surv(entry, month, any) ~ arm, d, conf.type = "log-log", start.time = 1.5)),
               counts = curve(survfit(Surv(month, any) ~ arm, d, weights = count, conf.type = "log-log")),
               weights = curve(survfit(Surv(month, any) ~ arm, d, weights = w, robust = TRUE, conf.type = "log-log")),
               clusters = curve(survfit(Surv(month, any) ~ arm, d, weights = w, cluster = unit, conf.type = "log-log")))
states <- function(fit) with(summary(fit, at), list(estimate = pstate, se = std.err, lower = lower, upper = upper))
johansen <- survfit(Surv(month, state) ~ arm, d, conf.type = "log-log")
incidence <- list(plain = states(johansen),
                  entry = states(survfit(Surv(entry, month, state) ~ arm, d, id = id, weights = w, conf.type = "log-log")))
logrank <- c(plain = survdiff(Surv(month, any) ~ arm, d)$chisq, strata = survdiff(Surv(month, any) ~ arm + strata(site), d)$chisq,
             rho = survdiff(Surv(month, any) ~ arm + strata(site), d, rho = 1)$chisq, cause = survdiff(Surv(month, cause == 2) ~ arm, d)$chisq,
             entry = coxph(Surv(late, time, any) ~ arm, d)$score,
             clusters = coxph(Surv(month, any) ~ arm, d, cluster = unit, ties = "breslow")$rscore)
gray <- list(plain = cuminc(d$time, d$cause, d$arm)$Tests[, 1], tied = cuminc(d$month, d$cause, d$arm, d$site)$Tests[, 1])

new <- data.frame(x = c(-1, .5), z = c(0, 1), site = 1:2); times <- c(.3, 1, 2)
multi <- coxph(Surv(month, state) ~ x + z, d, id = id, ties = "breslow")
csc <- predict(CSC(Hist(time, cause) ~ x + z + strata(site), d), new, times, cause = 2, se = TRUE)
specific <- list(coef = coef(multi), robust = vcov(multi), se = sqrt(diag(multi$naive.var)),
                 states = aperm(summary(survfit(multi, new), at)$pstate, c(3, 1, 2)), incidence = t(csc$absRisk), errors = t(csc$absRisk.se))

X <- cbind(d$x, d$z); of_crr <- function(fit) list(coef = fit$coef, se = sqrt(diag(fit$var)))
tight <- function(...) crr(d$time, d$cause, X, ..., gtol = 1e-12, maxiter = 50)
expanded <- function(formula, extra = "", ...) {
  rows <- finegray(formula, d, etype = "1", id = id)
  fit <- coxph(as.formula(paste("Surv(fgstart, fgstop, fgstatus) ~ x + z", extra)), rows, weights = fgwt, ...)
  list(coef = coef(fit), incidence = if (extra == "") 1 - summary(survfit(fit, new), at)$surv)
}
fine_gray <- list(plain = of_crr(tight()), groups = of_crr(tight(cengroup = d$site, failcode = 2)),
                  curve = predict(tight(), cbind(new$x, new$z)),
                  efron = expanded(Surv(month, state) ~ x + z), breslow = expanded(Surv(month, state) ~ x + z, ties = "breslow"),
                  entry = expanded(Surv(I(12 * late), I(12 * time), state) ~ x + z),
                  strata = expanded(Surv(month, state) ~ x + z + site + strata(site), "+ strata(site)"))
write_json(list(curves = curves, medians = table[, c("median", "0.95LCL", "0.95UCL")], means = table[, c("rmean", "se(rmean)")],
                lost = summary(johansen, rmean = 24)$table[, "rmean"], incidence = incidence, logrank = as.list(logrank), gray = gray,
                specific = specific, fine_gray = lapply(fine_gray, unclass)), "competing.json", digits = I(10), auto_unbox = TRUE)
