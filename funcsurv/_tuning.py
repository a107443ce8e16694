"""The tuned constants that move p-values and intervals, each with its reason.

After a change to one, run the calibration study again.
"""

import numpy as np

# ---- Components

# The share of sparse curves' variance that a narrow window must gain over a wide one, to smooth their mean. A fast
# early change gave 0.05. The PBC histories give up to 0.02, which is too little to be worth a rough mean.
NARROW_MEAN_GAIN = 0.03

# The share of a curve's variance that the default score test takes. It is fixed in advance because a test at the r that
# AIC or BIC chose rejects about 17% of true nulls at the 5% level.
TEST_SHARE = 0.85

# The most components that are tried by default, by a criterion or by the adaptive test.
MOST_DEFAULT_COMPONENTS = 30

# By default a criterion tries one component for this many events, so that small samples get few columns.
EVENTS_PER_COMPONENT = 5

# Beyond this share of variance, the few points of a sparse curve say nothing of a score.
SPARSE_VARIANCE_SHARE = 0.99

# The components that r="reml" keeps by default. Their penalty, and not their number, sets the smoothness.
MOST_SHRUNKEN_COMPONENTS = 20

# ---- Smoothing and bands

# The sizes of signal over which a band averages, in units of their prior mean. They span the exponential prior.
PRIOR_SIGNAL_SIZES = np.geomspace(1e-3, 15, 80)

# No prior expects less signal than this chi-square. Without it, data that show nothing would be taken to rule out an
# effect that is merely too weak to detect, and the intervals would close round zero.
LEAST_PRIOR_SIGNAL = 80.0

# Where the criterion is flat, a smaller gain in log marginal likelihood over infinite smoothing is put down to
# rounding. Noise alone gains this much about once in a thousand fits.
SMOOTHING_CHANCE_GAIN = 5.0

# This many draws fix a simultaneous band's width to about 1%.
BAND_DRAWS = 10_000

# The corners of the priors that intervals average over, in half-periods: from broad bumps to narrow ones.
PRIOR_CORNERS = (4, 8, 16)

# The decays of those priors: from a function as rough as Brownian motion to a very smooth one.
PRIOR_DECAYS = (1, 2, 4)

# ---- Clusters, weights and surveys

# The pilot fit that estimates a design effect gets a column for this many events, since a sandwich with fewer events
# for each column is too small.
PILOT_EVENTS_PER_COLUMN = 15

# The pilot fit takes at most this many of a function's columns. The smoothest carry most of its effect.
PILOT_MOST_COLUMNS = 7

# With fewer clusters than this, the normal distribution makes robust intervals too short, so t is used.
FEW_CLUSTERS = 40

# Weights with a mean this large are more likely sampling weights than counts of real rows.
LARGEST_MEAN_COUNT = 10

# ---- Tests of curves

# In a Cox model, a score test at the 5% level rejects 8% with 10 events for each df, and 6% with 15.
EVENTS_PER_DF = 15

# Parts of information to one part of the events' own variation, in the variance of a Cox score test. The information
# alone makes the test liberal in small samples. The events' variation has the same expectation, but is large when the
# score is; a third of it restores the size (study lf-size).
COX_SCORE_INFORMATION_PARTS = 2

# The rows, or cases of the rarer outcome, that a curve's score test needs for each degree of freedom. It is below the
# survival models', since with Gaussian and binomial outcomes the test is conservative.
MIXED_EVENTS_PER_DF = 4

# The draws behind the chance that any form is as extreme. At p = 0.05 their standard error is 0.0015.
STRONGEST_FORM_DRAWS = 20_000

# Fewer extreme draws than this give too rough a p-value, so Bonferroni's bound takes over.
STRONGEST_FORM_FEWEST_HITS = 20

# The degrees of freedom, beyond the unpenalised, of the alternatives that the score test of a smooth tries. They run
# from nearly flat to wiggly, and are few so that allowing for the choice costs little power.
SCORE_TEST_DF_LADDER = (0.1, 2, 6, 14)

# The most components or basis functions in a resampled test. More would cost time and power.
MOST_RESAMPLED_COMPONENTS = 16

# The degrees of freedom that a search over smoothness or over r amounts to, when its level is judged.
SEARCH_DF = 4

# The design degrees of freedom that a search over smoothness needs, since it has no F form to allow for fewer.
LARGE_SURVEY_DF = 2000

# A score test that was asked for by name warns only below this share of the sample that it needs.
WARNING_SAMPLE_SHARE = 0.5

# An adaptive test needs this many times the events for each component that an estimate does.
ADAPTIVE_TEST_COST = 3

# Where the null model must fit the tested components too, it gets one for this many events.
EVENTS_PER_NULL_COMPONENT = 20

# A sandwich's chi-squared test holds its level with this many units for each df, if the scores are normal.
CHI_SQUARE_UNITS_PER_DF = 10

# ---- The window scan

# A curve's windows start and end on this many steps, which on a day are the hours.
SCAN_STEPS = 24

# The lengths of windows, in steps. Long ones differ little, so fewer are tried. The whole domain is one too.
SCAN_LENGTHS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18)

# The cells on which the function is taken to be constant, in a small sample.
SCAN_CELLS = 24

# The cells in a large sample, where an effect that fills part of a cell would otherwise leak into the next.
SCAN_MORE_CELLS = 48

# The events, or rows, that each function needs for the larger number of cells.
SCAN_EVENTS_FOR_MORE_CELLS = 200

# The same on a mesh or in a masked volume, where 24 cells are too coarse to tell one side of a structure from another.
SCAN_EVENTS_FOR_MORE_PATCHES = 100

# The sizes of windows there, in cells. Each connected piece of the domain is a window too.
SCAN_PATCH_LENGTHS = (*SCAN_LENGTHS, 24)

# A detached piece below this share of a cell's size is a speck. A ragged mask has many, which would take every cell.
SCAN_SMALLEST_PIECE = 0.1

# The events, beyond one for each cell and scalar, without which a window's t statistic says nothing.
SCAN_FEWEST_DF = 5

# The candidates for the chi-square that the ridge's prior expects. The least keeps the prior from closing round zero.
SCAN_SIGNALS = 8 * 2.0 ** np.arange(26)

# The scan's prior variance over the fitted one. At 1, effects leak into the windows beside them.
SCAN_CAUTION = 4

# The same where the curves show few directions, since effects then still leak at 4.
SCAN_CAUTION_WITH_FEW_DIRECTIONS = 16

# The effective number of directions below which they count as few.
SCAN_FEW_DIRECTIONS = 8

# The chi-square of the signal at which that number is taken. It is fixed so that the outcome has no say.
SCAN_REFERENCE_SIGNAL = 240

# Curves with fewer directions than this are refused. With 2 to 4, up to every sample gave a false window.
SCAN_FEWEST_DIRECTIONS = 12

# A direction counts from this share of the first one's variance, so that the rounding of the values adds none.
SCAN_FAINTEST_DIRECTION = 1e-6

# The curves' total counts as fixed below this share of the information that it would have if cells were independent.
SCAN_FIXED_TOTAL = 0.05

# The draws of the largest statistic over the windows. At p = 0.05 their standard error is 0.0035.
SCAN_DRAWS = 4000

# ---- Permutation and sign-flip tests

# The draws of a permutation or sign-flip test. With the observed one, they resolve p to 0.001.
RANDOMISATION_DRAWS = 999

# The draws for a small p-value, which they resolve to 0.0001. One more must be a square, for `crossed`.
RANDOMISATION_MORE_DRAWS = 9999

# With no more extreme draws than this, a p-value is too rough, and the larger number is drawn.
RANDOMISATION_FEWEST_HITS = 5

# The larger number is not drawn if it would take more cells than this in all, which bounds the test's time.
RANDOMISATION_MOST_CELLS = 2e8

# Up to this many units, all 4,096 or fewer patterns of signs are tried, so that the test is exact.
MOST_ENUMERATED_UNITS = 13

# Five units have only 16 patterns of signs, so their p-value is never below 0.06.
FEWEST_UNITS = 6

# With this many curves in a unit, its total is symmetric enough for its sign to be flipped.
CURVES_TO_FLIP_UNIT = 30

# A sandwich that is inverted is mostly noise unless it has this many units for each column.
UNITS_PER_SANDWICH_COLUMN = 3

# Counted rows are permuted copy by copy up to this many copies, which bounds the memory; beyond it, whole.
MOST_PERMUTED_COPIES = 200_000

# Strata that cannot be permuted within are adjusted for, and each of up to this many costs a degree of freedom.
MOST_ADJUSTED_STRATA = 20

# ---- Errors in particular models

# A term is nearly aliased with a curve that multiplies its variance by more than this, and so its error by ten.
NEARLY_ALIASED_INFLATION = 100

# Random effects with this standard deviation in log odds put most groups' chances at 0 or 1, where Laplace's
# approximation fails.
SEPARATING_RANDOM_SD = 10

# The most times, beyond one a stratum, at which the frailties' part of a predicted hazard's error is computed. Each
# costs a solve in all the frailties; other times take the value of a near one.
FRAILTY_ERROR_ANCHORS = 200

# For thousands of rows, some errors of predictions merge event times into steps: this many of equal hazard, cut again
# into as many of equal count. A sample of the errors is computed directly too, and if any differs by more than this
# share, all are.
ERROR_STEPS = 150
STEP_ERROR_TOLERANCE = 1e-3

# The error of a cause's incidence is computed directly for a row that accrues more than this in a merged step.
LARGEST_STEP_HAZARD = 0.05

# By default, Cox-Aalen bands and tests hold while the risk set has this share of its largest size. Where fewer are at
# risk, a few wild jumps would decide a test.
AALEN_WINDOW_SHARE = 0.1

# The least smoothed hazard that a Cox-Aalen WLS weight inverts, as a share of the risk set's mean hazard. An additive
# hazard can be near zero or below it, and a few rows would then take all the weight.
AALEN_HAZARD_FLOOR = 0.25

# The default bandwidth of Cox-Aalen rates and WLS weights, as a multiple of the normal-reference rule. That rule is for
# one density, and here several rates share the events.
AALEN_BANDWIDTH_FACTOR = 2

# The blocks of time within which Cox-Aalen WLS weights are constant. Follow-up is cut at each edge, so more blocks
# follow the hazards better, but cost time and memory. Very large data get fewer.
AALEN_WEIGHT_BLOCKS = 24

# The degrees of freedom of every half-t prior. Three give tails heavy enough for the data to overrule a poor scale, and
# still a finite variance.
HALF_T_DF = 3.0

# The standard deviation of the prior on the log of the scores' measurement error. The scores do not identify that
# error, so the prior holds it near its estimate from the components left out.
NOISE_SPREAD = 0.05

# The coefficients inherit the variances' uncertainty only along directions in which the criterion curves by more than
# this. That uncertainty is the inverse of the curvature, so it has no bound where that is flat.
LEAST_VARIANCE_CURVATURE = 0.1

# A robust variance below this share of the model-based one is replaced by it. So small a sandwich comes only from
# residuals that vanish, and would give a p-value of zero.
COLLAPSED_SANDWICH = 1e-6

# First entries always differ a little by chance. A group is late once it has missed this share of the event times.
LATE_GROUP_MISSED_SHARE = 0.02

# ---- Scores of predictions

# By default a calibration table has at most deciles of the predictions.
CALIBRATION_MOST_BINS = 10

# A bin's observed risk and its interval rest on its events, so few events get fewer bins.
CALIBRATION_EVENTS_PER_BIN = 15

# The integrated Brier score takes the trapezoid rule over this many steps, beside the times asked for.
BRIER_INTEGRAL_STEPS = 40

# Beyond this ratio of the largest censoring weight to the smallest, a score's error gets a warning.
EXTREME_CENSORING_WEIGHT_RATIO = 20

# Scores pass over this much risk between the fitted rows' first entry and the scored rows'.
# Random halves of one cohort differ by less.
RISK_BETWEEN_ORIGINS = 0.02

# A calibration bin has no observed risk if this much had passed before its first entry. Chance leaves smaller gaps.
RISK_BEFORE_A_BIN_ENTERS = 0.1

# With fewer events than this, or fewer rows still at risk, a score's error gets a warning.
FEWEST_ROWS_FOR_SCORES = 10

# The AUC and the concordance compare pairs within a fold, since the folds' fits differ in level. With fewer events a
# fold than this, too few pairs would be left, so the folds are pooled.
FEWEST_EVENTS_PER_FOLD = 3

# The marginal map's band. With 4,000 draws, chance moves its 95% level by about 0.3%.
MAP_DRAWS = 4000
# Units are summed into this many for the draws, whose cost then does not grow with the sample.
MAP_DIRECTIONS = 256
# With fewer draws than this beyond the critical value, Sidak's bound stands in for it.
MAP_TAIL_DRAWS = 20

# ---- Adjusted risks

# Beyond twice this many event times, a cause's incidence and a restricted mean merge them into steps: this many of
# equal hazard, cut again into as many of equal count. The cost is then linear in people.
ADJUSTED_STEPS = 100
# A scenario warns when more than this share of rows leave the data's range. Any shift moves a few extreme rows out.
SCENARIO_OUTSIDE_SHARE = 0.05
