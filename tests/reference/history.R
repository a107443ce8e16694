# Writes history.json from R's survival and mgcv. Run in this folder: Rscript history.R
# The SOFA fits need refund's sofa.RData in the folder that FUNCSURV_EXTERNAL_DATA names.
library(survival)
library(mgcv)
figures <- function(fit) list(coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))), loglik = fit$loglik[2])

people <- transform(pbcseq[!duplicated(pbcseq$id), c("id", "futime", "status", "age", "sex", "trt")],
  female = as.numeric(sex == "f"), w = 1 + id %% 3
)
rows <- tmerge(people, people, id = id, death = event(futime, status == 2), transplant = event(futime, status == 1))
rows <- tmerge(rows, pbcseq, id = id, bili = tdc(day, bili), albumin = tdc(day, albumin))
# tdc takes a value after its time, and a lag takes it at its time. Days are whole, so half a day tells them apart.
lagged <- tmerge(rows, pbcseq,
  id = id, b1 = tdc(day + 1 - 0.5, log(bili)), b2 = tdc(day + 180 - 0.5, log(bili)), b3 = tdc(day + 365 - 0.5, log(bili))
)
lagged <- transform(subset(lagged, tstop > 365), tstart = pmax(tstart, 365))
out <- list(
  current = figures(coxph(Surv(tstart, tstop, death) ~ age + log(bili) + albumin, rows)),
  interaction = figures(coxph(Surv(tstart, tstop, death) ~ female * log(bili), rows)),
  weighted = figures(coxph(Surv(tstart, tstop, death) ~ log(bili) + strata(trt), rows, weights = w, cluster = id)),
  transplant = figures(coxph(Surv(tstart, tstop, transplant) ~ age + log(bili), rows)),
  lags = figures(coxph(Surv(tstart, tstop, death) ~ age + b1 + b2 + b3, lagged))
)

load(file.path(Sys.getenv("FUNCSURV_EXTERNAL_DATA"), "sofa.RData"))
who <- rep(seq_len(nrow(sofa)), pmax(sofa$los - 7, 0))
day <- 7 + sequence(pmax(sofa$los - 7, 0))
days <- data.frame(day, death = as.numeric(sofa$death[who] & day == sofa$los[who]), sofa[who, c("age", "male", "Charlson")])
days$W <- sapply(1:7, function(u) sofa$SOFA[cbind(who, day - u)])
days$U <- matrix(1:7, nrow(days), 7, byrow = TRUE)
out$sofa_free <- figures(coxph(Surv(day - 1, day, death) ~ age + male + Charlson + W, days, ties = "breslow"))
# With a stratum for each day, mgcv's Cox family has the partial likelihood of these rows. It fails on a stratum of one.
days <- days[days$day %in% days$day[days$death == 1] & days$day %in% days$day[duplicated(days$day)], ]
smooth <- gam(cbind(day, day) ~ age + male + Charlson + s(U, by = W, bs = "cr", k = 7),
  family = cox.ph, data = days, weights = death
)
basis <- PredictMat(smooth$smooth[[1]], data.frame(U = 1:7, W = 1))
total <- c(0, 0, 0, colSums(basis))
out$sofa_smooth <- list(
  scalars = unname(coef(smooth)[1:3]), beta = drop(basis %*% coef(smooth)[-(1:3)]),
  sustained = sum(total * coef(smooth)), se = sqrt(drop(total %*% vcov(smooth) %*% total))
)
writeLines(jsonlite::toJSON(out, digits = 12, auto_unbox = TRUE, pretty = TRUE), "history.json")
