"""Files of format 1 give the answers that they gave in the release that wrote them, and so do the same fits today."""

from fnmatch import fnmatchcase

import pytest
from compatibility.answers import FORMAT_1, answers_of, differences, kind_of, recorded
from compatibility.fits import FITS

import funcsurv as fs

RECORDED = recorded()

# Answers corrected on purpose since the release, as reason: (fit patterns, question patterns, "fresh" or "loaded").
# "fresh" excuses only fits made afresh, and "loaded" the saved files too. Patterns are fnmatch's.
CORRECTED = {
    "with_components on a fitted event-specific model crossed its columns with the event a second time": (
        ["recurrent-specific", "fused-fixed"],
        ["model.with_components(W=1).fit().params"],
        "loaded",
    ),
    "The summary's test is resampled, and score_test warns, where the chi-squared distribution fails": (
        [
            *("cox-reml-start-stop", "cox-with-components", "cox-lf-by-level", "cox-poly-matrix", "cox-image"),
            *("cox-volume-mesh", "pfr-cbind", "pfr-poisson", "pfr-binomial", "pfr-probit-cyclic", "pfr-images"),
            *(
                "bayes-binomial",
                "aalen-reml-robust",
                "recurrent-specific",
                "recurrent-constant-common-lf",
                "fused-fixed",
            ),
        ],
        ["curve_tests()", "summary().*", "score_test('*')"],
        "loaded",
    ),
    "The test of curves of low rank searched two directions that held only rounding error": (
        ["bayes-sparse"],
        ["curve_tests()", "summary().*"],
        "loaded",
    ),
    "zph, AIC and the errors of survival allow for clusters and sampling weights": (
        ["cox-reml-start-stop", "cox-sparse-robust", "recurrent-specific", "recurrent-constant-common-lf", "fused-*"],
        ["aic", "bic", "zph(*", "get_prediction(*", "residuals('scaled_schoenfeld')", "summary().*"],
        "loaded",
    ),
    "With few clusters, tests and intervals use t and F": (
        ["recurrent-*", "fused-fixed"],
        [
            "notes",
            "pvalues",
            "conf_int()",
            "summary*",
            "wald_test*",
            "constancy_test*",
            "coef_function(*",
            "significant_regions(*",
        ],
        "fresh",
    ),
    "A note says when the events rest on few units": (["fused-cv-two-step"], ["notes", "summary*"], "fresh"),
    "The default band of lf averages over smoothness": (
        ["cox-lf-by-level", "pfr-slopes", "pfr-one-visit", "pfr-binomial"],
        ["coef_function('W')", "coef_function('gappy')", "coef_function(*simultaneous=True)", "significant_regions(*"],
        "fresh",
    ),
    "Cox-Aalen limits are wider under WLS, and its resampling and bandwidth follow the sampling": (
        ["aalen-wls-entry", "aalen-reml-robust"],
        ["cumulative_bands(*", "cumulative_function(*", "additive_tests(*", "rates(*"],
        "loaded",
    ),
    "Noise in the differences of refitted values left the search about 2e-5 short of its optimum": (
        ["pfr-binomial", "pfr-gamma"],
        ["summary_frame(0.1)", "cov_params()", "wald_test()", "random_effects"],
        "fresh",
    ),
    "A design effect enters the choice of smoothing": (["cox-reml-start-stop", "aalen-reml-robust"], ["*"], "fresh"),
    "Weights that count rows count their curves in the components": (["cox-bic-strata"], ["*"], "fresh"),
    "Sparse curves get their bandwidth by held-out error, and keep their late eigenvalues": (
        ["cox-sparse-robust", "pfr-poisson", "bayes-sparse"],
        ["*"],
        "fresh",
    ),
}

# In the same form, answers that round-off decides, so that the release itself varies between processors.
UNSTABLE = {
    "A cyclic penalty has equal eigenvalues, so the basis of the coefficients is arbitrary": (
        ["*-cyclic"],
        [
            *("params", "bse", "tvalues", "pvalues", "cov_params()", "conf_int()", "summary*", "curve_tests()"),
            *("model.exog", "model.*(*point)", "*simultaneous*"),
        ],
        "fresh",
    ),
    "R-hat ranks distances from the median, and the two middle draws tie": (
        ["bayes-*"],
        ["diagnostics()", "summary().*"],
        "fresh",
    ),
}


def matches(text, patterns):
    return any(fnmatchcase(text, pattern) for pattern in patterns)


def check(res, name, shared=False, fresh=False):
    fit, record = FITS[name], RECORDED[f"{name}-shared" if shared else name]
    assert kind_of(res) == record["class"]
    excused = [
        pattern
        for fits, questions, scope in (CORRECTED | UNSTABLE).values()
        if matches(name, fits) and (fresh or scope == "loaded")
        for pattern in questions
    ]

    def rtol(question):
        is_searched = fit.searched and (fresh or "bootstrap" in question or ".fit()" in question)
        # A simultaneous band is drawn through the root of a singular covariance, which magnifies round-off.
        return 1e-5 if is_searched or "simultaneous" in question else 1e-7

    found = differences(record["answers"], answers_of(res, fit), rtol)
    if lines := [f"  {question}: {how}" for question, how in found.items() if not matches(question, excused)]:
        pytest.fail("\n".join([f"{len(lines)} answers of {name} differ:", *lines]), pytrace=False)


def load(name, shared):
    return fs.load(FORMAT_1 / (f"{name}-shared.fsm" if shared else f"{name}.fsm"))


@pytest.mark.parametrize("shared", [False, True], ids=["whole", "shared"])
@pytest.mark.parametrize("name", FITS)
def test_a_saved_file_answers_as_it_did(name, shared):
    check(load(name, shared), name, shared)


@pytest.mark.parametrize(
    ("was_shared", "shared"), [(False, False), (False, True), (True, True)], ids=["whole", "newly-shared", "shared"]
)
@pytest.mark.parametrize("name", FITS)
def test_a_file_saved_again_answers_as_it_did(name, was_shared, shared, tmp_path):
    load(name, was_shared).save(tmp_path / "again.fsm", data=not shared)
    check(fs.load(tmp_path / "again.fsm"), name, shared)


@pytest.mark.parametrize("path", sorted((FORMAT_1.parent / "format-2").glob("*.fsm")), ids=lambda path: path.stem)
def test_a_file_of_format_2_answers_as_its_original_did(path):
    """These are files of format 1, loaded and saved again by the first release that wrote format 2."""
    check(fs.load(path), path.stem.removesuffix("-shared"), path.stem.endswith("-shared"))


# Some fits drop rows, alias a column or sample too briefly on purpose.
@pytest.mark.filterwarnings("ignore::funcsurv.FuncsurvWarning")
@pytest.mark.parametrize("name", FITS)
def test_a_fresh_fit_answers_as_it_did(name):
    check(FITS[name].fit(), name, fresh=True)


def test_every_exception_names_recorded_answers():
    for reason, (fits, questions, scope) in (CORRECTED | UNSTABLE).items():
        assert scope in ("fresh", "loaded"), reason
        assert all(any(fnmatchcase(name, pattern) for name in FITS) for pattern in fits), reason
        asked = {question for name in FITS if matches(name, fits) for question in RECORDED[name]["answers"]}
        assert all(any(fnmatchcase(question, pattern) for question in asked) for pattern in questions), reason
