"""What is timed: funcsurv's call, and each peer's call for the same answer."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import data
import numpy as np
from data import as_frame

import funcsurv as fs

__all__ = ["CASES", "SCALING", "as_frame"]


@dataclass
class Peer:
    """`call` is a Python function of the frame, or R code on the frame ``d``. `note` says what else it does."""

    name: str
    package: str
    call: Callable | str
    tolerance: float
    note: str = ""


@dataclass
class Case:
    """With `first_is_work`, an answer starts with the amount of work done, and rates are compared."""

    title: str
    data: Callable
    size: int
    ours: Callable
    peers: tuple = ()
    first_is_work: bool = False


COLUMNS = [f"x{j}" for j in range(20)]
TERMS = " + ".join(COLUMNS)
R_ANSWER = "c(coef(fit), sqrt(diag(vcov(fit))))"
# The curve's integral against a P-spline, as mgcv writes it, on the knots that lf uses.
R_CURVE = """
m <- ncol(d$W); S <- matrix(seq(0, 1, length.out = m), nrow(d), m, byrow = TRUE)
L <- d$W * rep(c(0.5, rep(1, m - 2), 0.5) / (m - 1), each = nrow(d)); knots <- function(k) list(S = (-3:k) / (k - 3))
shape <- function(fit) {
  basis <- PredictMat(fit$smooth[[1]], data.frame(S = S[1, ], L = 1))
  own <- fit$smooth[[1]]$first.para:fit$smooth[[1]]$last.para
  c(basis %*% coef(fit)[own], sqrt(rowSums((basis %*% fit$Vp[own, own]) * basis)))
}
"""


def estimates(res):
    return [*res.params, *res.bse]


def shape(res):
    """With the errors that mgcv gives, which are conditional on the smoothing."""
    return res.coef_function(method="bayesian")[["estimate", "se"]].T


def cox(frame):
    return estimates(fs.coxph(f"Surv(time, event) ~ {TERMS}", frame).fit())


def rust_cox(frame):
    import survival

    fit = survival.coxph(f"Surv(time, event) ~ {TERMS}", frame)
    return [*fit.coefficients, *np.sqrt(np.diag(fit.var))]


def lifelines_cox(frame):
    from lifelines import CoxPHFitter

    fit = CoxPHFitter().fit(frame, "time", "event")
    return [*fit.params_[COLUMNS], *fit.standard_errors_[COLUMNS]]


def clustered_cox(frame):
    return estimates(fs.coxph(f"Surv(start, time, event) ~ {TERMS}", frame, cluster="id").fit())


R_TT = f"""fit <- coxph(Surv(time, event) ~ x1 + x2 + x0 + tt(x0), d, tt = function(x, t, ...) x * log1p(t))
{R_ANSWER}"""


def changing_cox(frame):
    return estimates(fs.coxph("Surv(time, event) ~ x1 + x2 + tv(x0, f=np.log1p)", frame).fit())


def lpfr(frame):
    return shape(fs.pfr("y ~ lf(W)", frame, groups="id").fit())


def penalised_cox(frame):
    return shape(fs.coxph("Surv(time, event) ~ x0 + x1 + lf(W, k=30)", frame, ties="breslow").fit())


def flcrm(frame, max_r, smooth=False, then=None):
    """`then` is called with the results, and timed with the fit."""
    scalars = " + ".join(frame.columns.intersection(COLUMNS))
    res = fs.coxph(f"Surv(time, event) ~ {scalars} + fpc(W, r='aic', max_r={max_r}, smooth={smooth!r})", frame).fit()
    if then is not None:
        then(res)
    own = [name for name in res.params.index if name in COLUMNS]
    return [*res.params[sorted(own)], *res.bse[sorted(own)]]


def ragged_cox(frame):
    return estimates(fs.coxph("Surv(time, event) ~ x0 + fpc(W)", frame).fit())


def components_in_r(max_r, tolerance=1e-6, note=""):
    code = f"""m <- ncol(d$W); Z <- as.matrix(d[sort(grep("^x", names(d), value = TRUE), method = "radix")])
    S <- prcomp(d$W * rep(sqrt(c(0.5, rep(1, m - 2), 0.5)), each = nrow(d)), rank. = {max_r})$x
    fits <- lapply(1:{max_r}, function(r) coxph(Surv(d$time, d$event) ~ Z + S[, 1:r]))
    fit <- fits[[which.min(sapply(fits, AIC))]]; own <- 1:ncol(Z)
    c(coef(fit)[own], sqrt(diag(vcov(fit)))[own])"""
    return (Peer("R's prcomp and coxph", "survival", code, tolerance, f"finds every component{note}"),)


DEFAULT, REPLICATES = "Surv(time, event) ~ x0 + x1 + fpc(W)", 100


def one_fit(frame):
    fs.coxph(DEFAULT, frame).fit()
    return [1, 1]


def bootstrap(frame):
    fs.coxph(DEFAULT, frame).fit().coef_function(method="bootstrap", n_boot=REPLICATES)
    return [REPLICATES, 1]


def folds(frame):
    fs.cross_validate([DEFAULT], frame, [60], folds=5, repeats=REPLICATES // 5)
    return [REPLICATES, 1]


def windows(frame):
    """The scan alone, begun afresh. The fit and its test, which the summary needs anyway, are made once."""
    if "windows" not in FITS:
        FITS["windows"] = fs.coxph(DEFAULT, frame).fit()
        FITS["windows"].curve_tests()
    res = copy.copy(FITS["windows"])
    res._evidence = copy.copy(res._evidence)  # which would keep the scan for the next call
    return [1, len(res.locate())]


UNSMOOTHED = (Peer("our unsmoothed fit", "funcsurv", partial(flcrm, max_r=20), np.inf, "another model"),)
ONE_FIT = (Peer("a fit from the formula", "funcsurv", one_fit, np.inf, "for each replicate"),)


_FITS = {}
R_MAP = """points <- seq(1, ncol(d$W), 10)
fits <- sapply(points, function(point) {
  fit <- coxph(Surv(d$time, d$event) ~ d$x0 + d$x1 + d$W[, point])
  c(coef(fit)[3], sqrt(vcov(fit)[3, 3]))
})
c(length(points), fits)"""


def marginal_map(frame):
    """The map alone: the fit is made in the first call, which is not timed."""
    if id(frame) not in _FITS:
        _FITS[id(frame)] = fs.coxph(DEFAULT, frame).fit()
    table = _FITS[id(frame)].marginal_map()
    return [len(table), *table[["estimate", "se"]].to_numpy()[::10].ravel()]


def bayes(frame):
    """The smallest effective sample size along the function, then the function's posterior mean."""
    res = fs.pfr("y ~ lf(W, k=10, order=1, npc=10)", frame, groups="id").fit_bayes(2000, 500, chains=1, priors=PRIORS)
    return [res.diagnostics().filter(like=" at ", axis=0)["ess_bulk"].min(), *res.coef_function()["estimate"]]


def aalen(frame, method="ols"):
    res = fs.cox_aalen("Surv(entry, exit, event) ~ z1 + z2", frame, additive="w").fit(method)
    res.cumulative_se()
    return estimates(res)


def fused(frame):
    model = fs.recurrent(
        "Surv(start, stop, event) ~ x0 + x1 + x2 + x3", frame, subject="id", max_events=5, ties="breslow"
    )
    res = model.fit_regularized()
    res.path()
    return model.fit_regularized(10, standardize=False).params


def rates(method, frame):
    model = fs.recurrent("Surv(start, stop, event) ~ x1 + x2 + x3 + x4", frame, subject="id", max_events=5)
    return getattr(model, method)().params


# glmnet divides the likelihood by the rows, and rescales the penalty factors to sum to the columns. Its stratified
# fit stops short of the optimum (4.1-6), so the fit that checks the answer sets the strata apart in time instead.
R_GLMNET = """library(survival); number <- ave(d$event, d$id, FUN = function(e) cumsum(e) - e + 1)
X <- do.call(cbind, lapply(0:3, function(j) d[[paste0("x", j)]] * outer(number, 1:5, ">=")))
y <- stratifySurv(Surv(d$start, d$stop, d$event), number); factors <- rep(c(0, 1, 1, 1, 1), 4)
cv <- cv.glmnet(X, y, family = "cox", penalty.factor = factors, foldid = as.integer(factor(d$id)) %% 5 + 1,
                nlambda = 50, lambda.min.ratio = 1e-3)
glmnet.control(epsnr = 1e-12, mxitnr = 2000); apart <- Surv(d$start + 1000 * number, d$stop + 1000 * number, d$event)
fit <- glmnet(X, apart, "cox", penalty.factor = factors, standardize = FALSE, lambda = 8 / nrow(X), thresh = 1e-14)
glmnet.control(factory = TRUE)
c(apply(matrix(as.vector(coef(fit)), 5), 2, cumsum))"""
R_TIMEREG = """fit <- cox.aalen(Surv(entry, exit, event) ~ prop(z1) + prop(z2) + w, d, robust = 0, n.sim = 0)
c(fit$gamma, sqrt(diag(fit$var.gamma)))"""
PRIORS = fs.Priors(coef_sd=1000, residual_sd=10, subject_sd=10, smooth_sd=10, score_sd=10, noise_sd=0.07)
R_JAGS = f"""source("{Path(__file__).parents[1].as_posix()}/reference/jags_model.R")
draws <- lpfr_in_jags(d$y, d$id + 1, d$W, k = 10, noise = 0.07, scale = 10, draws = 2000, burn = 500)$gamma
c(min(effectiveSize(draws[, c(1, 17, 34, 51, 67, 84, 101)])), colMeans(draws))"""
ALSO = "also residuals and concordance"
COX_PEERS = (
    Peer("R's coxph", "survival", f"fit <- coxph(Surv(time, event) ~ {TERMS}, d); {R_ANSWER}", 1e-6, ALSO),
    Peer("survival (PyPI)", "survival", rust_cox, 1e-6, ALSO),
    Peer("lifelines", "lifelines", lifelines_cox, 1e-4, "also the baseline hazard"),
)
R_CLUSTERED = f"fit <- coxph(Surv(start, time, event) ~ {TERMS}, d, cluster = id); {R_ANSWER}"
R_GAMM = f"""{R_CURVE} d$id <- factor(d$id); d$S <- S; d$L <- L
shape(gamm(y ~ s(S, by = L, bs = "ps", k = 20), data = d, knots = knots(20),
           random = list(id = ~1), method = "REML")$gam)"""
R_GAM = (
    f"""{R_CURVE} shape(gam(time ~ x0 + x1 + s(S, by = L, bs = "ps", k = 30), cox.ph, d, event, knots = knots(30)))"""
)


def predictors(rhs, frame):
    """The first rows' linear predictor, less its mean."""
    values = fs.coxph(f"Surv(time, event) ~ {rhs}", frame, ties="breslow").fit().fittedvalues
    return (values - values.mean())[:50]


def in_mgcv(rhs, setup="", tolerance=0.01, note=""):
    code = f"""{R_CURVE} {setup}
    eta <- gam(time ~ {rhs}, cox.ph, d, event, knots = if (grepl("k = 20", '{rhs}')) knots(20))$linear.predictors
    (eta - mean(eta))[1:50]"""
    return Peer("mgcv's gam", "mgcv", code, tolerance, f"also the baseline hazard{note}")


def hea_additive(frame):
    import hea

    values = np.asarray(frame["W"].array.values)
    n, m = values.shape
    columns = {name: frame[name].to_numpy(dtype=float) for name in ("time", "x0", "x1")}
    columns |= {"W": values, "S": np.tile(np.linspace(0, 1, m), (n, 1))}
    columns["L"] = np.tile(np.r_[0.5, np.ones(m - 2), 0.5] / (m - 1), (n, 1))
    formula = "time ~ x0 + x1 + ti(W, S, by=L, k=c(5, 5), mc=c(1, 0))"
    fit = hea.models.gam(
        formula, columns, family=hea.family.cox_ph(), weights=frame["event"].to_numpy(dtype=float), method="REML"
    )
    eta = np.ravel(fit.linear_predictors)
    return (eta - eta.mean())[:50]


TIED = "; centres over distinct values, so on tied curves its model differs"


def competing(frame, model=fs.fine_gray, response="cause"):
    return estimates(model(f"Surv(time, {response}) ~ {' + '.join(COLUMNS[:10])}", frame).fit())


def own_cox(frame):
    return competing(frame, fs.coxph, "cause == 1")


R_CRR = 'fit <- crr(d$time, d$cause, as.matrix(d[paste0("x", 0:9)])); c(fit$coef, sqrt(diag(fit$var)))'
TIMES = np.linspace(20, 200, 10)
FITS = {}


def fitted_once(frame):
    """The peers are given their risks, so the fit is not timed; our time includes predicting."""
    if not FITS:
        FITS["cox"] = res = fs.coxph("Surv(time, event) ~ x0 + x19", frame[:2000]).fit()
        FITS["risks"] = 1 - res.predict_survival(frame, TIMES).to_numpy().T
    return FITS["cox"]


def scores(frame):
    return fitted_once(frame).evaluate(frame, TIMES)[["auc", "brier"]].T


def sksurv_scores(frame):
    from sksurv import metrics, util

    fitted_once(frame)
    y, risks = util.Surv.from_arrays(frame["event"], frame["time"]), FITS["risks"]
    return [metrics.cumulative_dynamic_auc(y, y, risks, TIMES)[0], metrics.brier_score(y, y, 1 - risks, TIMES)[1]]


def adjusted(frame):
    res = fs.coxph("Surv(time, event) ~ x0 + x1 + x2 + x3 + x4", frame, ties="breslow").fit()
    return res.adjusted({0: {"x0": 0}, 1: {"x0": 1}}, TIMES).differences()[["difference", "se"]].T


R_ATE = """library(survival); people <- transform(d, x0 = factor(x0))
fit <- coxph(Surv(time, event) ~ x0 + x1 + x2 + x3 + x4, people, ties = "breslow", x = TRUE)
found <- ate(fit, treatment = "x0", data = people, times = seq(20, 200, 20), verbose = FALSE)$diffRisk
c(found$estimate, found$se)"""
R_SCORE = """library(survival); times <- seq(20, 200, 20)
if (!exists("risks")) risks <<- predictRisk(coxph(Surv(time, event) ~ x0 + x19, d[1:2000, ], x = TRUE), d, times)
found <- Score(list(own = risks), Surv(time, event) ~ 1, d, times = times, contrasts = FALSE)
c(found$AUC$score$AUC, subset(found$Brier$score, model == "own")$Brier)"""
R_WEIGHTS = "L <- matrix(c(0.5, rep(1, m - 2), 0.5) / (m - 1), nrow(d), m, byrow = TRUE)"

CASES = {
    "cox": Case("Cox, 200,000 by 20", data.scalars, 200_000, cox, COX_PEERS),
    "cox-tied": Case("the same, on 100 distinct times", data.tied, 200_000, cox, COX_PEERS),
    "cox-clustered": Case(
        "Cox, start-stop with clusters, 200,000 by 20",
        data.start_stop,
        200_000,
        clustered_cox,
        (Peer("R's coxph", "survival", R_CLUSTERED, 1e-6, f"{ALSO}, and the robust score test"),),
    ),
    "flcrm": Case(
        "FLCRM, 1,656 by 1,440, AIC to r = 20", data.nhanes, 1656, partial(flcrm, max_r=20), components_in_r(20)
    ),
    "flcrm-smoothed": Case(
        "the same with GCV smoothing, through summary()",
        data.nhanes,
        1656,
        partial(flcrm, max_r=20, smooth="gcv", then=lambda res: str(res.summary())),
        components_in_r(20, 0.05, "; does not smooth"),
    ),
    "flcrm-tested": Case(
        "the same through curve_tests(), without the window scan",
        data.nhanes,
        1656,
        partial(flcrm, max_r=20, smooth="gcv", then=lambda res: res.curve_tests()),
        components_in_r(20, 0.05, "; does not smooth"),
    ),
    "flcrm-wide": Case(
        "FLCRM, 373 by 30,000, 12 scalars, AIC to r = 34",
        partial(data.curves, points=30_000, n_scalars=12),
        373,
        partial(flcrm, max_r=34),
        components_in_r(34),
    ),
    "week": Case("FLCRM with GCV, 300 by 10,080", data.weeks, 300, partial(flcrm, max_r=20, smooth="gcv"), UNSMOOTHED),
    "week-gaps": Case(
        "the same, with gaps", partial(data.weeks, gaps=True), 300, partial(flcrm, max_r=20, smooth="gcv"), UNSMOOTHED
    ),
    "volumes": Case(
        "FLCRM with GCV, 200 by 64 by 64 by 32", data.volumes, 200, partial(flcrm, max_r=20, smooth="gcv"), UNSMOOTHED
    ),
    "ragged": Case("FLCRM with GCV, 20,000 curves of 30 to 90 points", data.ragged, 20_000, ragged_cox),
    "bootstrap": Case(
        "100 bootstrap replicates of fpc(W), 1,656 by 1,440", data.nhanes, 1656, bootstrap, ONE_FIT, True
    ),
    "folds": Case("100 folds of the same", data.nhanes, 1656, folds, ONE_FIT, True),
    "locate": Case(
        "locate, after the same fit",
        data.nhanes,
        1656,
        windows,
        (Peer("the fit itself", "funcsurv", one_fit, np.inf, "another answer"),),
    ),
    "lpfr": Case(
        "LPFR, 500 subjects by 4 visits",
        partial(data.visits, each=4),
        500,
        lpfr,
        (Peer("mgcv's gamm", "mgcv", R_GAMM, 1e-3),),
    ),
    "bayes": Case(
        "Bayesian LPFR, 100 by 3; effective draws a second",
        data.visits,
        100,
        bayes,
        (Peer("JAGS", "rjags", R_JAGS, 0.05, "with its block sampler (glm module)"),),
        first_is_work=True,
    ),
    "cox-lf": Case(
        "Cox with lf(k=30), 1,656 by 1,440",
        data.nhanes,
        1656,
        penalised_cox,
        (Peer("mgcv's gam", "mgcv", R_GAM, 1e-3, "also the baseline hazard"),),
    ),
    "cox-af": Case(
        "Cox with af, 1,656 by 1,440",
        data.nhanes,
        1656,
        partial(predictors, "x0 + x1 + af(W)"),
        (
            in_mgcv("x0 + x1 + ti(W, S, by = L, k = c(5, 5), mc = c(TRUE, FALSE))", R_WEIGHTS, np.inf, TIED),
            Peer("hea", "hea", hea_additive, 0.01),
        ),
    ),
    "cox-smooths": Case(
        "Cox with s(age) + s(bmi) + lf, the same curves",
        data.nhanes_with_groups,
        1656,
        partial(predictors, "s(x0) + s(bmi) + lf(W)"),
        (in_mgcv('s(x0, bs = "ps") + s(bmi, bs = "ps") + s(S, by = L, bs = "ps", k = 20)'),),
    ),
    "cox-re": Case(
        "Cox with re of 500 groups, the same people",
        data.nhanes_with_groups,
        1656,
        partial(predictors, "x0 + x1 + re(group)"),
        (in_mgcv('x0 + x1 + s(g, bs = "re")', "d$g <- factor(d$group)"),),
    ),
    "marginal-map": Case(
        "marginal_map with its band, 1,656 by 1,440",
        data.nhanes,
        1656,
        marginal_map,
        (Peer("a loop of R's coxph", "survival", R_MAP, 1e-5, "timed on a tenth of the points; no band"),),
        first_is_work=True,
    ),
    "tv": Case(
        "Cox with tv(x, f=np.log1p), 3,312 rows",
        data.fading,
        3312,
        changing_cox,
        (Peer("R's coxph with tt", "survival", R_TT, 1e-6),),
    ),
    "fine-gray": Case("Fine-Gray, 10,000 by 10", data.causes, 10_000, competing, (Peer("crr", "cmprsk", R_CRR, 1e-5),)),
    "fine-gray-large": Case(
        "Fine-Gray, a million by 10",
        data.causes,
        1_000_000,
        competing,
        (Peer("our Cox fit", "funcsurv", own_cox, np.inf, "another model"),),
    ),
    "evaluate": Case(
        "evaluate, 100,000 rows at 10 times",
        data.scalars,
        100_000,
        scores,
        (
            Peer("riskRegression's Score", "riskRegression", R_SCORE, 1e-6, "no integral or concordance"),
            Peer("scikit-survival", "sksurv", sksurv_scores, 1e-4, "no errors, integral or concordance"),
        ),
    ),
    "adjusted": Case("Cox and adjusted risks, 100,000 people at 10 times", data.treated, 100_000, adjusted),
    "adjusted-small": Case(
        "the same, 4,000 people",
        data.treated,
        4_000,
        adjusted,
        (Peer("riskRegression's ate", "riskRegression", R_ATE, 1e-4),),
    ),
    "cox-aalen": Case(
        "Cox-Aalen OLS, 20,000 rows", data.truncated, 20_000, aalen, (Peer("timereg", "timereg", R_TIMEREG, 1e-2),)
    ),
    "recurrent": Case(
        "Cross-validated total-variation path, bladder data",
        data.bladder,
        1,
        fused,
        (Peer("cv.glmnet", "glmnet", R_GLMNET, 1e-3),),
    ),
}

SCALING = {
    "adjusted": Case("Cox and adjusted risks at 10 times", data.treated, 100_000, adjusted),
    "recurrent": Case("Recurrent events, subjects; unconstrained", data.recurrences, 10_000, partial(rates, "fit")),
    "recurrent-cv": Case(
        "Recurrent events, subjects; cross-validated", data.recurrences, 10_000, partial(rates, "fit_regularized")
    ),
    "cox-aalen": Case("Cox-Aalen OLS", data.truncated, 100_000, aalen),
    "cox-aalen-wls": Case("Cox-Aalen WLS", data.truncated, 10_000, partial(aalen, method="wls")),
    "cox": Case("Cox, 20 columns", data.scalars, 100_000, cox),
    "flcrm": Case("FLCRM, 1,440 points, smoothed", data.curves, 10_000, partial(flcrm, max_r=20, smooth="gcv")),
    "ragged": Case("FLCRM, 30 to 90 points at times of their own", data.ragged, 10_000, ragged_cox),
    "cox-lf": Case("Cox with lf(k=30), 1,440 points", data.curves, 10_000, penalised_cox),
    "cox-af": Case("Cox with af, 1,440 points", data.curves, 10_000, partial(predictors, "x0 + x1 + af(W)")),
    "cox-tv": Case(
        "Cox with tv(x) and lf, 1,440 points",
        data.curves,
        10_000,
        lambda frame: estimates(fs.coxph("Surv(time, event) ~ tv(x0) + lf(W)", frame).fit()),
    ),
    "cox-re": Case("Cox with re, ten rows a group", data.frailties, 5_000, partial(predictors, "x0 + x1 + re(group)")),
    "bayes": Case("Bayesian LPFR, subjects of 3 visits", data.visits, 100, bayes),
    "lpfr": Case("LPFR, subjects of 3 visits, 101 points", data.visits, 10_000, lpfr),
}
