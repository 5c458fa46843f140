import io
import subprocess
import sys
import warnings

import matplotlib
import numpy as np
import pytest
from dask.callbacks import Callback

import explorer as ex
from explorer.reports import figures
from explorer.reports.charts.canvas import is_logarithmic, literal
from explorer.reports.charts.grid import cut
from explorer.reports.common.rows import rows_of
from tests.reports import awkward
from tests.reports.awkward import beam, result, texts


def lines(axes, **properties):
    wanted = properties.items()
    return [x for x in axes.lines if all(getattr(x, f"get_{k}")() == v for k, v in wanted)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        *("patchy_contours", "labels", "bare_point", "table", "hostile_optimum", "wide_optimum"),
        *("cube", "vector_cube", "fronts", "five_objectives", "no_front", "sobol"),
    ],
)
def test_every_chart_holds_data_and_keeps_its_labels_on_the_sheet(name):
    with warnings.catch_warnings():
        charts = figures.charts(result(name))
        warnings.simplefilter("error")
        figure = figures.stacked(charts)
        figure.draw_without_rendering()
    assert all(axes.has_data() or axes.texts for axes in figure.axes)
    inked, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert min(inked.x0, inked.y0, width - inked.x1, height - inked.y1) > -0.01


def test_a_result_without_numbers_says_so():
    assert texts(result("no_indices").plot()) == ["beam: there are no numbers to draw."]


@pytest.mark.slow
def test_a_plot_needs_no_pyplot_and_leaves_the_settings_alone():
    code = (
        "import sys, explorer as ex\n"
        "figure = ex.Study(lambda x: {'y': x}).sweep({'x': [1, 2]}).plot()\n"
        "assert figure._repr_png_().startswith(b'\\x89PNG')\n"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    before = dict.copy(matplotlib.rcParams)
    result("one_point").plot().savefig(io.BytesIO(), format="svg")
    assert dict.copy(matplotlib.rcParams) == before


def test_a_line_is_in_rising_order_with_units_and_shaded_where_it_violates():
    axes = result("line").plot().axes[1]
    assert (axes.get_xlabel(), axes.get_title("left")) == ("width [mm]", "stress [MPa]")
    width, stress = axes.lines[0].get_data()
    assert stress[:15] == pytest.approx(1500 / width[:15])
    assert list(width) == list(range(2, 21))
    # 1500 / width passes 200 MPa at 7.5 mm, and the model fails above 16 mm.
    infeasible, failed = (each.get_paths()[0].get_extents() for each in axes.collections)
    assert (infeasible.x1, failed.x0) == (7.5, 16.5)
    assert axes.get_xlim()[1] >= 20


def test_the_shading_of_a_map_ends_where_the_stress_meets_its_limit():
    axes = result("contours").plot().axes[0]
    (shade,) = (each for each in axes.collections if any(each.hatches))
    points = np.random.default_rng(0).uniform([2.2, 10.2], [19.8, 29.8], (400, 2))
    stress = 6e5 / (points[:, 0] * points[:, 1] ** 2)
    clear = np.abs(stress / 200 - 1) > 0.04
    shaded = shade.get_paths()[0].contains_points(points)
    assert (shaded == (stress > 200))[clear].all()


def test_a_cube_of_five_axes_is_sliced_through_its_best_design():
    (chart,) = figures.charts(result("five_axes"))
    assert chart.title == "The outputs against width and holes"
    assert "least area, at load = 500 N, span = 80, grade = steel" in chart.caption


def test_a_sweep_on_disk_is_read_only_where_it_is_drawn(tmp_path):
    axes = {"load": [1, 2, 3, 4, 5], "width": np.linspace(2, 20, 520), "height": np.arange(1, 501)}
    stored = beam().sweep(axes, store=tmp_path / "cube.zarr")
    sizes = []
    with Callback(posttask=lambda key, value, *_: sizes.append(np.size(value))):
        (chart,) = figures.charts(stored)
    # Of the three outputs and the status, one of five blocks each, and what is cut from it.
    assert 0 < sum(size >= 520 * 500 for size in sizes) <= 2 * 4
    assert "at load = 3 N. Thinned to 240 of 520 values of width and 240 of 500" in chart.caption


def test_thinning_a_grid_keeps_both_ends_of_an_axis():
    plane = cut(beam().sweep({"width": np.linspace(20, 2, 5000)}).data)
    assert plane.data["width"].values[[0, -1]].tolist() == [2, 20]
    assert plane.caption == "Thinned to 2,000 of 5,000 values of width."


def test_a_thinned_sample_keeps_the_best_design_and_covers_the_whole_space():
    sample = result("huge_sample")
    rows = rows_of(sample, 1000)
    assert rows["area"].values[rows.marked] == sample.data.area.where(sample.data.feasible).min()
    assert rows["area"].values == pytest.approx(rows["width"].values * rows["height"].values)
    cells = np.histogram2d(rows["width"].values, rows["height"].values, 4)[0]
    assert cells.min() > 1000 / 16 / 2
    assert "of 200,000 designs" in rows.caption


def test_a_rare_status_survives_thinning():
    sample = beam(constraints=["area <= 22"]).sample(20_000)
    assert 0 < sample.data.feasible.sum() < 50
    assert (rows_of(sample, 500).status == 1).sum() == sample.data.feasible.sum()


def test_margins_are_shares_of_their_limits():
    figure = result("one_point").plot()
    # At 5 by 20 mm the stress is 300 MPa, and the sag 1/2.1 mm.
    bars = [bar.get_width() for bar in figure.axes[0].containers[0]]
    assert bars == pytest.approx([-0.5, 1 - 1 / 2.1])
    assert {"violated by 100 MPa", "0.524 mm to spare"} <= {*texts(figure)}


def test_an_optimum_shows_its_margins_and_its_convergence():
    margins, progress = result("optimum").plot().axes
    assert "binds at 200 MPa" in texts(margins)
    assert progress.get_ylabel() == "best area [mm²]"
    assert progress.lines[1].get_ydata()[-1] == pytest.approx(100)


def test_a_front_is_drawn_whole_with_its_compromise():
    data, (axes,) = result("front").data, result("front").plot().axes
    assert axes.lines[0].get_xydata().tolist() == np.c_[data.to_1, data.to_0].tolist()
    (star,) = lines(axes, marker="*")
    assert star.get_xydata()[0] == pytest.approx([1, 1], abs=0.2)
    assert axes.get_xscale() == "linear"


def test_sensitivity_bars_are_ranked_and_carry_their_intervals():
    sensitivity = beam().sensitivity(n=256, outputs="area")
    (axes,) = sensitivity.plot().axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["width", "height"]
    total, half = sensitivity.data.ST.values[0], sensitivity.data.ST_conf.values[0]
    assert [bar.get_width() for bar in axes.containers[0]] == list(total)
    whiskers = np.array(axes.collections[0].get_segments())[:, :, 0]
    assert whiskers == pytest.approx(np.c_[total - half, total + half])


def test_a_probability_of_zero_is_drawn_as_its_upper_bound():
    figure = result("none_seen").plot()
    (bound,) = lines(figure.axes[0], marker="<")
    # No failure in 2,000: the exact 95% interval ends at 1 - 0.025 ** (1 / 2000).
    assert bound.get_xdata()[0] == pytest.approx(1 - 0.025 ** (1 / 2000), rel=0.01)
    assert "none seen: below 0.0018" in texts(figure)


def test_a_loaded_result_gives_the_same_figure(tmp_path):
    loaded = ex.load(result("labels").save(tmp_path / "result.nc"))
    first, second = (figures.charts(each)[0] for each in (result("labels"), loaded))
    assert figures.as_png(first, dpi=40) == figures.as_png(second, dpi=40)


def test_a_scale_is_logarithmic_only_where_that_spreads_the_values():
    assert is_logarithmic(np.geomspace(1, 1000, 20))
    assert not is_logarithmic(np.linspace(1e-9, 1, 20))
    assert not is_logarithmic(np.array([0, 1, 10, 1000.0]))


def test_long_names_that_differ_at_their_ends_stay_apart():
    first, second = (literal(f"{awkward.LONG}_{end}", 20) for end in ("left", "right"))
    assert first != second
    assert max(map(len, first.split("\n"))) <= 20
