import numpy as np
import pytest

import explorer as ex
from explorer.reports import figures
from explorer.reports.optimize.slice_charts import slice_charts
from explorer.reports.optimize.slices import slice_designs
from tests.reports.awkward import beam, beam_physics, chain, result


def drawn(optimum, evaluated=None):
    """The caption, and the axes by the first words of their row and column."""
    (chart,) = slice_charts(optimum, evaluated)
    axes = figures.stacked([chart]).axes
    columns = [each.get_xlabel().split()[0] for each in axes if each.get_xlabel()]
    rows = [each.get_ylabel().split()[0] for each in axes if each.get_ylabel()]
    return chart.caption, dict(zip(((r, c) for r in rows for c in columns), axes, strict=True))


def test_evaluated_slices_span_each_range_with_the_other_variables_held():
    optimum = result("optimum")
    caption, axes = drawn(optimum, beam().evaluate(slice_designs(optimum)))
    height, stress = axes["stress", "height"].lines[0].get_data()
    assert (height[0], height[-1]) == (10, 30)
    assert stress == pytest.approx(6e5 / (10 / 3 * height**2), rel=1e-5)
    assert "estimated" not in caption


def test_slices_from_a_saved_file_are_estimated_and_cost_no_run(tmp_path):
    calls = []

    def model(width, height=20.0, load=1000.0):
        calls.append(np.size(width))
        return beam_physics(width, height, load)

    optimum = beam(model).optimize(budget=60)
    caption, axes = drawn(ex.load(optimum.save(tmp_path / "beam.nc")))
    width, stress = axes["stress", "width"].lines[0].get_data()
    known = np.isfinite(stress)
    assert known.mean() > 0.5
    assert stress[known] == pytest.approx(
        6e5 / (width[known] * optimum.best["height"] ** 2), rel=0.02
    )
    assert "estimated from" in caption
    assert sum(calls) == optimum.meta["evaluations"]


def test_an_output_that_the_runs_cannot_tell_is_named_and_not_drawn():
    def model(width, height=20.0, load=1000.0):
        return beam_physics(width, height, load) | {"sag": 0.5 + 0.4 * np.sin(1e4 * width * height)}

    caption, axes = drawn(beam(model).optimize(budget=150))
    assert {row for row, _ in axes} == {"area", "stress"}
    assert "no good estimate of sag" in caption


def test_a_cube_is_sliced_in_the_case_that_it_names_and_a_vector_element_by_element():
    study = chain(cases={"count": [2, 3]})
    cube = study.optimize(budget=400)
    caption, axes = drawn(cube, study.evaluate(slice_designs(cube)))
    link, length = axes["length", "links_2"].lines[0].get_data()
    assert length == pytest.approx(link + 2, rel=1e-4)
    assert "at count = 2" in caption
