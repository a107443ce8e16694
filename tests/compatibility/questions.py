"""What to ask of each class of results when a release is recorded. The tests ask whatever the records hold."""

import re

import funcsurv as fs

# A question is an expression, so that its name in a failure is the code that repeats it.
EVERY = """
    converged; notes; nobs; params; bse; tvalues; pvalues; llf; aic; edf; n_components; smoothing_params; fittedvalues
    bic; df_model; df_design
    summary().as_text(); summary_frame(0.1); cov_params(); conf_int(); wald_test(); wald_test_terms(); curve_tests()
    predict(); predict(new); residuals()
    model.formula; model.endog_names; model.exog_names; model.endog; model.exog
    model.loglike(*point); model.score(*point); model.hessian(*point)
"""
SURVIVAL = "cov_type; n_events; model.weights; model.offset; predict(new, kind='risk'); zph(); zph(terms=False)"
CONCORDANCE = "concordance(); concordance_se()"
SURVIVAL_CURVES = """
    predict_survival(new); predict_survival(times=times); get_prediction(new, times)
    get_prediction(new, times).summary_frame(); get_prediction(times=times).summary_frame(0.1, 'log-log')
"""
PARTIAL_LIKELIHOOD = """
    model.ties; baseline_hazard(); zph('rank'); residuals('deviance'); residuals('score'); residuals('schoenfeld')
    residuals('scaled_schoenfeld'); residuals('dfbeta'); residuals('dfbetas')
"""
MIXED = """
    scale; rsquared; resid; cov_re; random_effects; random_effects_frame(); residuals('pearson'); residuals('deviance')
    predict(new, 'linear', random_effects=False); get_prediction(new).predicted_mean
    get_prediction(new).summary_frame(); get_prediction().summary_frame(0.1); evaluate(); calibration(bins=2)
"""
RECURRENT = """
    estimator; n_subjects; coef_table; se_table; change_points(); constancy_test(); constancy_tests()
    predict(new, event=2); predict_cumulative_rate(new); predict_cumulative_rate(new, times)
    model.max_events; model.form; model.timescale; model.baseline
    concordance(); concordance_se(); predict_terms(new); contrast(first, second); get_prediction(new).summary_frame()
"""
COX = """
    llnull; lr_test(); baseline_hazard(centered=True); concordance(); concordance_se()
    concordance(new); concordance_se(new)
"""
AALEN = """
    method; bandwidth; n_singular; cumulative(); cumulative(times, centered=True); cumulative_se(times); rates(times)
    cumulative_bands(times); cumulative_bands(simultaneous=True, n_sim=100); additive_tests(n_sim=100)
    goodness_of_fit(n_sim=100); goodness_of_fit('x', n_sim=100)
"""
FUSED = "alpha; alphas; path(); cross_validation()"
RISKS = "evaluate(times=times); calibration(time=1.0, bins=2)"
CONTRASTS = "contrast(first, second); predict_terms(new)"
FINE_GRAY = """
    cause; llnull; predict_incidence(new, times); get_prediction(new, times); get_prediction(new, times).summary_frame()
"""
REPORTED = "summary().as_text(); summary_frame()"
CAUSES = """
    causes; params; bse; pvalues; nobs; converged; n_events; notes; predict(new); predict_survival(new, times)
    predict_incidence(new, times, 'death'); get_prediction(new, times, 'relapse').summary_frame(); equality_test('x')
    equality_tests(); evaluate(times=times, cause='death'); calibration(time=1.0, bins=2, cause='death')
    ['death'].params; ['death'].summary().as_text(); ['relapse'].residuals(); model.formula
"""
LANDMARK = """
    landmarks; horizon; causes; predict_survival(new, later, at=0.5); get_prediction(new, later, 0.5).summary_frame()
    evaluate(rows, later); calibration(rows, time=1.2, at=0.5, bins=2)
"""
KAPLAN_MEIER = """
    groups; causes; nobs; n_events; notes; summary_frame(times, 0.1, 'log'); at_risk(times); median(); quantile(0.25)
    restricted_mean(1.0); logrank_test(); logrank_test(rho=1); predict_survival(new, times)
"""
VALIDATION = "models; notes; differences(); calibration(); predictions; folds"
BY_CLASS = {
    "CoxPHResults": [EVERY, SURVIVAL, SURVIVAL_CURVES, PARTIAL_LIKELIHOOD, COX, RISKS, CONTRASTS, "expected_events()"],
    "CoxAalenResults": [EVERY, SURVIVAL, SURVIVAL_CURVES, AALEN, RISKS, CONTRASTS, CONCORDANCE],
    "PFRResults": [EVERY, MIXED, CONTRASTS, "reml"],
    "PFRBayesResults": [EVERY, MIXED, CONTRASTS, "posterior(); diagnostics(); get_prediction(new).draws()"],
    "EventSpecificRateResults": [EVERY, SURVIVAL, PARTIAL_LIKELIHOOD, RECURRENT],
    "RegularizedRateResults": [EVERY, SURVIVAL, PARTIAL_LIKELIHOOD, RECURRENT, FUSED],
    "FineGrayResults": [EVERY, SURVIVAL, PARTIAL_LIKELIHOOD, FINE_GRAY, RISKS, CONTRASTS, CONCORDANCE],
    "CauseSpecificResults": [REPORTED, CAUSES],
    "LandmarkResults": [REPORTED, LANDMARK],
    "KaplanMeierResults": [REPORTED, KAPLAN_MEIER],
    "CrossValidation": [REPORTED, VALIDATION],
}
CURVE = """
    coef_function({0!r}); coef_function({0!r}, simultaneous=True); coef_function({0!r}, method='frequentist')
    significant_regions({0!r}, 0.3); selection_path({0!r}); score_test({0!r}); score_test_table({0!r}, (0.7, 0.95))
    component_tests({0!r}, r=2); fpca({0!r}); fpca({0!r}).scores; fpca({0!r}).transform(curve(new, {0!r}))
    fpca({0!r}).inverse_transform(ones(res.fpca({0!r}))); window_effects({0!r}, [(0.25, 0.75)])
"""
THOROUGH = "summary().as_html(); summary().as_latex(); summary().as_csv(); model.fit().params; model.fit().bse"
THOROUGH_CURVE = "coef_function({0!r}, method='bootstrap', n_boot=4); model.with_components({0}=1).fit().params"


def kind_of(res):
    """The most specific of the released results classes that `res` is an instance of."""
    return [name for name in BY_CLASS if isinstance(res, getattr(fs, name))][-1]


def questions_for(kind, fit):
    curves = fit.curves.split()
    groups = [*BY_CLASS[kind], *(CURVE.format(name) for name in curves), fit.extra]
    if kind == "CoxAalenResults":
        groups += [f"cumulative_function({name!r}, 1.0)" for name in curves]
    if fit.thorough:
        groups += [THOROUGH, *(THOROUGH_CURVE.format(name) for name in curves[:1])]
        if kind == "RegularizedRateResults":
            groups.append("bootstrap(n_boot=4)")
    questions = [question.strip() for question in re.split(r"[;\n]", "\n".join(groups))]
    return [question for question in questions if question]
