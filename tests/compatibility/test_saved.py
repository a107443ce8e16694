"""Saved files give the answers that they gave in the release that wrote them, and so do the same fits today."""

import zipfile
from fnmatch import fnmatchcase

import pytest
from compatibility.answers import answers_of, differences
from compatibility.questions import kind_of
from compatibility.releases import FIRST, FITS, HERE, RELEASES, file_stem

import funcsurv as fs

# Answers corrected on purpose since a release, as reason: (fit patterns, question patterns, "fresh" or "loaded").
# "fresh" excuses only fits made afresh, and "loaded" the saved files too. Patterns are fnmatch's.
SINCE_BC631AD = {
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

SINCE_8C6979E = {
    "With three or more penalised terms, a test's null model chooses its smoothing by sweeps": ([], [], "fresh"),
    "For thousands of rows, errors with frailties or causes may use short steps of time": ([], [], "loaded"),
    "A recognised device's export gives only its readings as curves, and its stamps are local": ([], [], "fresh"),
    "Dated visits, with too few rows a day to be a device's, are no longer read as a mean day": ([], [], "loaded"),
    "A row counter beside timestamps, and seconds since 1970, are no longer a long file's grid": ([], [], "loaded"),
    "Row names with a blank or a repeat, or that were saved twice, are no longer a curve": ([], [], "loaded"),
    "A file whose first timestamped reading would be taken for its header is refused": ([], [], "loaded"),
    "Rows without a value no longer shorten the observed time of the readings before them": ([], [], "loaded"),
    "The band of lf on a masked image no longer rounds the weights of its integrals to whole numbers": (
        [],
        [],
        "loaded",
    ),
    "significant_regions refuses a mesh of areas alone, whose runs of vertex numbers are no regions": (
        ["cox-volume-mesh"],
        ["significant_regions(*mesh*"],
        "loaded",
    ),
    "One landmark's results cut new histories there whatever columns the data have, and predict from there": (
        [],
        [],
        "loaded",
    ),
    "A landmark model joins a subject's start-stop rows, and counts a subject with a row for each visit once": (
        [],
        [],
        "fresh",
    ),
    "A landmark model refuses to cut a time of day, and a marker on which the data and the visits differ": (
        [],
        [],
        "fresh",
    ),
    "The faint components of over 4,000 small images are exact, where iteration stopped short": ([], [], "fresh"),
    "A stacked landmark model's residuals name each row's landmark": ([], [], "loaded"),
    "The scores of sparse curves depend on the model's scalars, and the errors allow for that": (
        ["cox-sparse-robust", "pfr-poisson"],
        ["*"],
        "fresh",
    ),
    "The note, columns and tests of sparse curves take the scalars into account": (
        ["bayes-sparse"],
        ["notes", "summary*", "curve_tests()", "score_test*", "component_tests*", "model.*", "predict_terms(*"],
        "fresh",
    ),
    "Estimates of the first event leave out the rows that follow it": ([], [], "fresh"),
    "A table with a row for each visit is merged or refused, and overlapping intervals warn": ([], [], "fresh"),
    "The errors of an incidence keep a person's rows together": ([], [], "fresh"),
    "Rows that continue one another count once in the mean of the sampling weights": ([], [], "fresh"),
    "A path that starts after the time given as survived is refused": ([], [], "fresh"),
    "Scores take whole weights as sampling weights on the fitted rows, as they do on new rows": (
        ["cox-bic-strata"],
        ["evaluate(*", "calibration(*"],
        "loaded",
    ),
    "Scored risks run from the scored rows' first entry, and a bin that enters late has no observed risk": (
        [],
        [],
        "loaded",
    ),
    "Scores join a person's rows without subject=, and leave out those after the first of several causes": (
        [],
        [],
        "loaded",
    ),
    "Where most of those at risk are censored at the scored time, they count as free of events": ([], [], "loaded"),
    "Cross-validation scores with the weights and entries of any model, whatever their order": ([], [], "fresh"),
    "significant_regions always warns, and a figure marks the scan's windows, not a band's": ([], [], "fresh"),
    "A model refuses its own outcome among the predictors, and warns of a copy of it": ([], [], "fresh"),
    "A survival model warns if its rows were chosen or weighted by the outcome": ([], [], "fresh"),
    "FormulaEstimator keeps a feature that is named like a field of y": ([], [], "fresh"),
    "A mixed model's summary gives the marginal and the conditional variance explained": (
        ["pfr-*", "bayes-*"],
        ["summary().*"],
        "loaded",
    ),
    "The permutation test centres within risk sets the columns that change with follow-up": (
        ["recurrent-specific"],
        ["summary*", "curve_tests()"],
        "fresh",
    ),
    "A p-value at its floor prints as a bound": ([], [], "loaded"),
    "The mean of sparse curves takes a narrow bandwidth where that is far better": ([], [], "fresh"),
    "The function of an image is blank where no image varies": ([], [], "fresh"),
    "Saving an exact baseline without the data, and reading R's times without a zone, give warnings": ([], [], "fresh"),
    "Conditions in subset= are read as in DataFrame.query, and a formula refuses an unbracketed & or |": (
        [],
        [],
        "fresh",
    ),
    "Several columns of a survey's psu are stages, and the first gives the units": ([], [], "fresh"),
    "Groups that depend on other rows refuse new data": ([], [], "fresh"),
    "Restricted means start at a late group's entry, and its curve is unknown before then": ([], [], "fresh"),
    "An absent cause does not get the incidence of the only cause seen": ([], [], "fresh"),
}

# A later correction also excuses every earlier release.
CORRECTED = {"bc631ad": SINCE_BC631AD | SINCE_8C6979E, "8c6979e": SINCE_8C6979E}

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


def departures(release, name, answers, shared=False, fresh=False):
    """A line for each answer that differs from the release's without an excuse."""
    excused = []
    for fits, questions, scope in (CORRECTED[release.commit] | UNSTABLE).values():
        if matches(name, fits) and (fresh or scope == "loaded"):
            excused += questions

    def rtol(question):
        is_searched = FITS[name].searched and (fresh or "bootstrap" in question or ".fit()" in question)
        # A simultaneous band is drawn through the root of a singular covariance, which magnifies round-off.
        return 1e-5 if is_searched or "simultaneous" in question else 1e-7

    found = differences(release.answers[file_stem(name, shared)]["answers"], answers, rtol)
    return [f"  {question}: {how}" for question, how in found.items() if not matches(question, excused)]


def check(res, releases, name, shared=False, fresh=False):
    """Ask `res` once what any of these releases was asked, and compare it with each of them."""
    records = [release.answers[file_stem(name, shared)] for release in releases]
    assert {record["class"] for record in records} == {kind_of(res)}
    questions = dict.fromkeys(question for record in records for question in record["answers"])
    answers = answers_of(res, FITS[name], questions)
    for release in releases:
        if lines := departures(release, name, answers, shared, fresh):
            pytest.fail("\n".join([f"{len(lines)} answers of {name} differ from {release}'s:", *lines]), pytrace=False)


def load(release, name, shared):
    return fs.load(release.saved / f"{file_stem(name, shared)}.fsm")


SAVED = [(release, name) for release in RELEASES for name in release.fits]


@pytest.mark.parametrize("shared", [False, True], ids=["whole", "shared"])
@pytest.mark.parametrize(("release", "name"), SAVED, ids=str)
def test_a_saved_file_answers_as_it_did(release, name, shared):
    check(load(release, name, shared), [release], name, shared)


def contents(path):
    with zipfile.ZipFile(path) as archive:
        return {member: archive.read(member) for member in archive.namelist()}


@pytest.mark.parametrize(("release", "name"), SAVED, ids=str)
def test_a_whole_file_saved_again_answers_as_it_did(release, name, tmp_path):
    load(release, name, shared=False).save(tmp_path / "again.fsm")
    check(fs.load(tmp_path / "again.fsm"), [release], name)


@pytest.mark.filterwarnings("ignore:The groups' own effects were not saved")
@pytest.mark.parametrize(("release", "name"), SAVED, ids=str)
def test_a_file_saved_again_without_data_answers_as_the_shared_one_did(release, name, tmp_path):
    from_whole, from_shared = tmp_path / "from-whole.fsm", tmp_path / "from-shared.fsm"
    load(release, name, shared=False).save(from_whole, data=False)
    load(release, name, shared=True).save(from_shared, data=False)
    check(fs.load(from_whole), [release], name, shared=True)
    if contents(from_shared) != contents(from_whole):  # equal files give equal answers
        check(fs.load(from_shared), [release], name, shared=True)


@pytest.mark.parametrize("path", sorted((HERE / "format-2").glob("*.fsm")), ids=lambda path: path.stem)
def test_a_file_of_format_2_answers_as_its_original_did(path):
    """These are files of format 1, loaded and saved again by the first release that wrote format 2."""
    check(fs.load(path), [FIRST], path.stem.removesuffix("-shared"), path.stem.endswith("-shared"))


# Some fits drop rows, alias a column or sample too briefly on purpose.
@pytest.mark.filterwarnings("ignore::funcsurv.FuncsurvWarning")
@pytest.mark.parametrize("name", FITS)
def test_a_fresh_fit_answers_as_it_did(name):
    check(FITS[name].fit(), [release for release in RELEASES if name in release.fits], name, fresh=True)


def test_every_exception_names_recorded_answers():
    exceptions = UNSTABLE | CORRECTED[FIRST.commit]
    for reason, (fits, questions, scope) in exceptions.items():
        assert scope in ("fresh", "loaded"), reason
        assert all(any(fnmatchcase(name, pattern) for name in FITS) for pattern in fits), reason
        asked = set()
        for release, name in SAVED:
            if matches(name, fits):
                asked.update(release.answers[name]["answers"])
        assert all(any(fnmatchcase(question, pattern) for question in asked) for pattern in questions), reason
