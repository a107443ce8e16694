"""Where known patches are drawn, on surfaces and in volumes."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.path import Path

import funcsurv as fs
from funcsurv.curves.display.functions import Outline, plot_image
from funcsurv.curves.mesh import Mesh
from funcsurv.curves.surface import Surface
from funcsurv.plotting.legends import legend_below
from funcsurv.studies.surfaces import sphere

BALL, TRIANGLES = sphere(500)
PEBBLE = BALL * [10, 10, 4]  # flat enough to be seen from +z and -z alone
SPOT = np.array([0.5, 0.3, np.sqrt(0.66)])
IS_PATCH = np.linalg.norm(BALL - SPOT, axis=1) < 0.3
SHAPE = (7, 9, 6)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def drawn(surface, values, **options):
    ax = plt.figure().subplots()
    plot_image(surface, values, "title", "label", ax, **options)
    return ax


def pebble(triangles=TRIANGLES):
    mesh = Mesh(PEBBLE, triangles)
    return Surface((np.arange(500.0),), np.ones(500, bool), mesh.areas, mesh=mesh)


def colour_at(ax, point):
    image = pixels(ax.figure)
    x, y = ax.transData.transform(point).astype(int)
    return image[len(image) - 1 - y, x, :3] / 255


def centres(ax):
    """The middle of each view of a pebble, which is above its caption."""
    return {text.get_text(): np.add(text.xy, [0, 10]) for text in ax.texts}


def labelled(ax, label):
    return next(lines for lines in ax.collections if lines.get_label() == label).get_segments()


@pytest.mark.parametrize("triangles", [TRIANGLES, TRIANGLES[:, ::-1], TRIANGLES[1:]], ids=["out", "in", "open"])
def test_a_patch_is_coloured_and_outlined_on_its_own_side_only(triangles):
    values = np.where(BALL[:, 1] < -0.6, np.nan, IS_PATCH)
    ax = drawn(pebble(triangles), values, outlines=[Outline(IS_PATCH, 1, "patch")])
    above, below = centres(ax).values()
    red, _, blue = colour_at(ax, above + np.array([5, 3]))
    assert red > 2 * blue
    for elsewhere in (above + np.array([-5, 3]), below + np.array([5, 3]), below + np.array([-5, 3])):
        assert np.ptp(colour_at(ax, elsewhere)) < 0.02
        assert colour_at(ax, elsewhere).min() > 0.55
    assert colour_at(ax, above + np.array([0, -8])).max() <= 0.51
    (line,) = labelled(ax, "patch")
    assert np.array_equal(line[0], line[-1])
    assert Path(line).contains_point(above + np.array([5, 3]))
    # The line runs through the middles of edges that start within the patch's radius of 3.
    longest_edge = np.linalg.norm(PEBBLE[TRIANGLES] - PEBBLE[np.roll(TRIANGLES, 1, axis=1)], axis=2).max()
    assert np.linalg.norm(line - above - [5, 3], axis=1).max() < 3 + longest_edge / 2


def test_the_far_side_is_seen_from_behind_and_its_marks_are_dotted():
    is_marked = np.linalg.norm(BALL - SPOT * [1, 1, -1], axis=1) < 0.3
    ax = drawn(pebble(TRIANGLES[1:]), -1.0 * is_marked, signs=-1.0 * is_marked)
    spot = centres(ax)["from \N{MINUS SIGN}z"] + [-5, 3]
    dots = ax.lines[0].get_xydata()
    assert len(dots) > 3
    assert np.linalg.norm(dots - spot, axis=1).max() < 3.2


def test_a_patch_inside_a_fold_is_said_to_be_hidden():
    is_sunk = np.linalg.norm(BALL - SPOT, axis=1) < 0.5
    # The sunk vertices move under the opposite half of the upper side.
    mesh = Mesh(np.where(is_sunk[:, None], PEBBLE * [0.3, 0.3, 0] - [5, 3, 0], PEBBLE), TRIANGLES)
    outlines = [Outline(IS_PATCH, 1, "hidden"), Outline(BALL[:, 2] < -0.9, -1, "seen")]
    ax = drawn(replace(pebble(), mesh=mesh), 1.0 * IS_PATCH, outlines=outlines)
    assert ax.get_xlabel() == "patches hidden in folds: 1 of 2"
    assert not labelled(ax, "hidden")


def test_parts_in_the_same_place_do_not_hide_each_other():
    values = np.repeat([[0.0, 1.0]], 500, axis=1)
    figure = fs.Curves(values, mesh=[(PEBBLE, TRIANGLES)] * 2).plot(cmap="bwr")
    ax, _bar = figure.axes
    assert len(ax.texts) == 4
    for caption, centre in centres(ax).items():
        assert colour_at(ax, centre).argmax() == (2 if "part 1" in caption else 0)


def test_slices_go_through_a_patch_although_the_peak_lies_elsewhere():
    surface = Surface(tuple(np.arange(float(size)) for size in SHAPE), np.ones(378, bool))
    values = np.zeros(SHAPE)
    values[0, 0, 0] = 5
    values[5, 2, 1] = -1
    ax = drawn(surface, values.ravel(), outlines=[Outline(values.ravel() < 0, -1, "patch")])
    assert ax.texts[0].get_text().endswith("s1 = 5\ns2 = 2\ns3 = 1")


@pytest.mark.parametrize(("shape", "measure"), [((6, 5), "area"), ((4, 4, 4), "volume"), ((500,), "area")])
def test_a_colour_bar_gives_the_effect_per_area_or_volume(shape, measure):
    rng = np.random.default_rng(0)
    mesh = (PEBBLE, TRIANGLES) if len(shape) == 1 else None
    data = {"y": rng.normal(size=40), "thickness": fs.Curves(rng.normal(size=(40, *shape)), mesh=mesh)}
    bar = fs.pfr("y ~ fpc(thickness, r=2, smooth=False)", data).fit().plot_coef_function().axes[1]
    assert " ".join(bar.get_ylabel().split()) == f"effect per unit of thickness and per unit of {measure}"


def test_slices_go_through_the_peak_in_the_files_space():
    affine = np.array([[0, -2, 0, 10], [3, 0, 0, -9], [0, 0, 4, 0], [0, 0, 0, 1.0]])  # swapped, and one flipped
    surface = Surface(tuple(np.arange(float(size)) for size in SHAPE), np.ones(378, bool), affine=affine)
    values, corner = np.zeros(SHAPE), np.zeros(SHAPE, bool)
    values[5, 2, 1], corner[0, 0, 5] = -1, True
    outlines = [Outline(values.ravel() != 0, -1, "patch"), Outline(corner.ravel(), 1, "corner")]
    ax = drawn(surface, values.ravel(), outlines=outlines, mean=np.arange(378.0))
    assert "x (mm) = 6\ny (mm) = 6\nz (mm) = 4\nthey miss 1 of" in ax.texts[0].get_text()
    # The lower left slice starts at the edges of the first voxels, at x = -7 and y = -10.5.
    peak = np.array([6 + 7, 6 + 10.5])
    red, _, blue = colour_at(ax, peak)
    assert blue > 2 * red
    corners = np.concatenate(labelled(ax, "patch"))
    assert np.allclose(corners[corners[:, 1] < 21].mean(axis=0), peak)
    assert (ax.get_xticklabels()[0].get_text(), ax.get_xticks()[0]) == ("-6", 1)
    # The mean image grows along the column's first axis, which is y.
    assert colour_at(ax, (4, 1.5)).max() < colour_at(ax, (4, 19.5)).min() - 0.3

    affine[0, 0] = 1
    assert "s1 = 5\ns2 = 2\ns3 = 1" in drawn(replace(surface, affine=affine), values.ravel()).texts[0].get_text()


def cohort(kind):
    rng = np.random.default_rng(0)
    scores = rng.normal(size=120)
    if kind == "mesh":
        values = scores[:, None] * IS_PATCH + 0.1 * rng.normal(size=(120, 500))
        curves = fs.Curves(values, mesh=(PEBBLE, TRIANGLES), mask=BALL[:, 1] > -0.6)
    else:
        values = 0.1 * rng.normal(size=(120, *SHAPE)) + np.arange(6)
        values[:, 4:6, 2:4, 1:3] += scores[:, None, None, None]
        curves = fs.Curves(values, mask=np.indices(SHAPE).sum(axis=0) > 3)
    cause = pd.Categorical(rng.choice(["censored", "a", "b"], 120, p=[0.1, 0.45, 0.45]), ["censored", "a", "b"])
    time = rng.exponential(np.exp(-scores))
    return pd.DataFrame({"W": curves, "time": time, "event": cause != "censored", "cause": cause})


def pixels(figure):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())


@pytest.mark.parametrize("kind", ["mesh", "volume"])
@pytest.mark.parametrize("term", ["fpc(W, r=2, smooth=False)", "lf(W, k=30)"])
def test_a_model_saved_without_data_draws_the_same_figure(kind, term, tmp_path):
    res = fs.coxph(f"Surv(time, event) ~ {term}", cohort(kind)).fit()
    figure = res.plot_coef_function(ratio=True)
    ax, _bar = figure.axes
    assert "above one" in ax.get_legend().get_texts()[0].get_text()
    assert sum(cells.get_rasterized() for cells in ax.collections) == (1 if kind == "mesh" else 2)
    res.save(tmp_path / "fit.fsm", data=False)
    assert np.array_equal(pixels(figure), pixels(fs.load(tmp_path / "fit.fsm").plot_coef_function(ratio=True)))


@pytest.mark.parametrize("kind", ["mesh", "volume"])
def test_components_means_maps_and_causes_have_the_same_picture(kind):
    data = cohort(kind)
    res = fs.coxph("Surv(time, event) ~ fpc(W, r=2, smooth=False)", data).fit()
    causes = fs.cause_specific("Surv(time, cause) ~ fpc(W, r=2, smooth=False)", data).fit()
    made = plt.figure().subplots(1, 7)
    res.plot_eigenfunctions(r=2, ax=made[:2])
    data["W"].curves.plot(by=data["event"], ax=made[2:4])
    res.plot_marginal_map(ax=made[4])
    causes.plot_coef_function(ax=made[5:], ratio=True, cmap="PuOr")
    for ax in made:
        assert ax.texts[0].get_text().startswith("from +z" if kind == "mesh" else "slices through")
    assert made[5].collections[0].get_clim() == made[6].collections[0].get_clim()
    for ax in made[5:]:
        bar = ax.collections[0].colorbar
        ratios = [float(label.get_text()) for label in bar.ax.get_yticklabels()]
        assert len(ratios) > 1
        assert np.allclose(np.log(ratios), bar.get_ticks())


@pytest.mark.parametrize("size", [(6.4, 5.2), (5, 3), (9, 3)])
@pytest.mark.parametrize("layout", ["constrained", "tight", None])
def test_the_colour_bar_is_level_with_the_views_and_the_legend_is_close_below(size, layout):
    ax = plt.figure(figsize=size, layout=layout).subplots()
    plot_image(pebble(), BALL[:, 0], "title", "label", ax, outlines=[Outline(IS_PATCH, -1, "patch")])
    legend_below(ax)
    pixels(ax.figure)
    triangles = ax.collections[0]
    heights = ax.transData.transform(np.vstack([path.vertices for path in triangles.get_paths()]))[:, 1]
    bar = triangles.colorbar.ax.get_window_extent()
    np.testing.assert_allclose([bar.y0, bar.y1], [heights.min(), heights.max()], atol=2)
    gap = ax.texts[0].get_window_extent().y0 - ax.get_legend().get_window_extent().y1
    assert 0 < gap < 0.25 * ax.figure.dpi


@pytest.mark.parametrize("height", [2.6, 3.0, 3.4, 3.8])
def test_nothing_is_cut_off_a_figure_of_a_surface(height):
    column = pd.Series(fs.Curves(BALL.T[:1], mesh=(PEBBLE, TRIANGLES)))
    figure = column.curves.plot(figsize=(6.4, height), title="three\nlines of\ntitle")
    pixels(figure)
    drawn = figure.get_tightbbox()
    assert 0 <= drawn.y0 < drawn.y1 <= height
