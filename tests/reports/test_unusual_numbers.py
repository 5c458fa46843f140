"""Infinite outputs and missing intervals, in every view of a result."""

import json
import warnings

import numpy as np
import pytest

import explorer as ex
from explorer.reports import figures
from explorer.reports.common.rows import rows_of
from explorer.reports.html.page_data import designs_panel
from tests.golden import states
from tests.reports.awkward import HEIGHTS, WIDTHS, beam, edited, result, texts

ENDURANCE = 150  # MPa


def lasting(designs):
    """The result, as if its `sag` were a life that has no end below the endurance limit."""
    data = designs.data.copy(deep=True)
    data["sag"].values[data["stress"].values < ENDURANCE] = np.inf
    return edited(designs, data)


def shaft():
    return beam(constraints=["stress <= 200", "sag >= 0.1"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("run", "word"),
    [
        (lambda: shaft().sweep({"width": WIDTHS}), "infinite"),
        (lambda: shaft().sweep({"width": WIDTHS[-3:]}), "infinite"),
        (lambda: shaft().sweep({"width": WIDTHS, "height": HEIGHTS}), "infinite"),
        (lambda: shaft().sample(64), "infinite"),
        (lambda: shaft().sweep({"width": [20]}), "unlimited room"),
    ],
)
def test_a_figure_shows_an_infinite_output_as_that(run, word):
    designs = lasting(run())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        figure = figures.stacked(figures.charts(designs))
        figure.draw_without_rendering()
    assert word in texts(figure)
    assert "no values" not in texts(figure)
    assert " inf " in str(designs)


def test_the_panel_names_the_infinite_rows_in_plain_json():
    sample = lasting(shaft().sample(64))
    panel = json.loads(json.dumps(designs_panel(sample), allow_nan=False))
    (life,) = (column for column in panel["columns"] if column["name"] == "sag")
    assert [*map(int, life["infinite"])] == np.flatnonzero(sample.data.stress < ENDURANCE).tolist()


def test_a_withheld_interval_is_no_number_and_its_reason_comes_first():
    data = result("reliability").data.copy(deep=True)
    for name in data.data_vars:
        if name.endswith(("_low", "_high")):
            data[name].values[...] = np.nan
    reason = {"text": "The margin is rough.", "cases": None, "kind": "caveat"}
    withheld = edited(result("reliability"), data, notes=[reason])
    _, first, second, *_ = str(withheld).split("\n\n")
    assert first == reason["text"]
    assert "no interval" in " ".join(second.split())
    assert "nan" not in f"{withheld} {texts(withheld.plot())}".lower()
    assert "estimate without an interval" in texts(withheld.plot())


def test_the_headline_of_a_single_constraint_has_the_bounds_of_its_table():
    study = ex.Study(
        lambda x=0.0, y=0.0: {"g": 4.5 - x - 0.1 * y},
        uncertain={"x": ex.Normal(0, 1), "y": ex.Normal(0, 1)},
        constraints=["g >= 0"],
    )
    found = study.reliability(n=200)
    low, high = (found.data[f"failure_probability_{end}"].item() for end in ("low", "high"))
    assert " ".join(str(found).split()).count(f"{low:.3g} to {high:.3g}") == 2


def test_a_row_outside_the_ranges_is_never_the_best():
    table = beam().evaluate({"width": [10, 1, -20], "height": [20, 100, 20]})
    assert states(table, 200, 10)
    assert rows_of(table, 10).marked == 0
