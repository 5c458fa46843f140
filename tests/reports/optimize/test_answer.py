import numpy as np
import pytest

import explorer as ex
from explorer.reports import figures
from tests.golden import states
from tests.reports.awkward import answer, beam, edited, result, texts, words


def test_the_answer_compares_the_optimum_with_the_start(golden):
    found = beam(start={"width": 5, "height": 25}).optimize()
    golden(text := answer(found))
    assert states(text, 100, 20, 125)
    # The start's stress is 6e5 / (5 * 25²).
    assert states(text, 5, 3.333, 2, 20, 25, 30, 10, 30, 192, 200)
    assert "starting design" in texts(found.plot())


def test_a_start_that_violates_a_limit_is_not_called_better(golden):
    start = {"area": 80, "stress": 375, "sag": 0.6, "feasible": False}
    golden(text := answer(edited(result("optimum"), start=start)))
    assert states(text, 100, 25, 80)


def test_each_case_is_compared_with_its_start(golden):
    cube = beam(cases={"load": [500, 1000]}, start={"width": 5, "height": 25}).optimize()
    # At 500 N the area is 2 * 750 ** 0.5.
    assert states(answer(cube), 20, 56)
    golden(answer(cube))


def test_a_narrow_range_gets_the_digits_that_place_the_design_in_it():
    study = ex.Study(
        lambda bore: {"leak": 1 + (bore - 100.0237) ** 2},
        {"bore": ex.Real(100, 100.05)},
        minimize="leak",
    )
    assert " bore 100.024 " in answer(study.optimize())


def test_a_negligible_gain_is_not_quoted(golden):
    study = ex.Study(
        lambda x, y: {"cost": 10 - x - 1e-4 * y, "a": x, "b": y},
        variables={"x": ex.Real(0, 5), "y": ex.Real(0, 5)},
        minimize="cost",
        constraints=["a <= 2", "b <= 2"],
    )
    golden(text := answer(study.optimize()))
    assert states(text, 0.1, 0.1)


def test_a_front_says_what_is_traded_for_what(golden):
    study = ex.Study(
        lambda x: {"length": 100 * x, "load": 1.41 + 0.09 / x},
        variables={"x": ex.Real(1, 3)},
        minimize=["load", "length"],
    )
    front = study.optimize(budget=1500)
    golden(answer(front), front)
    assert all(states(text, 3, 100, 300, 4, 1.5, 1.44) for text in (answer(front), front))


@pytest.mark.parametrize("reason", ["budget", "cap", "stalled"])
def test_a_search_that_was_cut_short_is_nowhere_called_converged(reason, golden):
    data = result("optimum").data
    short = edited(result("optimum"), data.assign(stop_reason=data.stop_reason.copy(data=reason)))
    shown = " ".join([answer(short), words(short), *texts(short.plot())])
    assert "converged" not in shown
    assert "cut short here" in shown
    golden(answer(short), short)


def test_the_answer_names_expressions_rows_of_a_catalogue_and_the_governing_load_case():
    found = result("bracket")
    best, text = found.best, answer(found)
    stress, sag = ([float(f"{x:.4g}") for x in np.ravel(best[name])] for name in ("stress", "sag"))
    assert states(text, float(f"{best['objective']:.4g}"), 63, 0.5275)
    assert f"steel S355 {best['steel']}" in text
    assert states(text, 93.75, max(stress))
    assert states(text, min(sag), max(sag))


def test_an_array_output_is_drawn_against_its_axis_in_each_load_case():
    found = result("bracket")
    (chart,) = (each for each in figures.charts(found) if each.title == "stress against position")
    (axes,) = figures.stacked([chart]).axes
    down, up, limit = axes.lines
    best, position = found.best, np.linspace(0, 190, 20)
    height = best["root"] + (best["tip"] - best["root"]) * position / 200
    stress = 6000 * (200 - position) / (best["width"] * height**2)
    assert down.get_xydata() == pytest.approx(np.c_[position, stress])
    assert up.get_ydata() == pytest.approx(0.6 * stress)
    assert limit.get_ydata()[0] == pytest.approx(best["strength"] / 1.5)
    assert axes.get_xlabel() == "position [mm]"


def test_a_limit_that_decides_a_stock_size_is_named_though_it_is_not_met_exactly(golden):
    # The stress is 1500 / width, so 7 mm is too thin and 8 mm has 187.5 MPa.
    found = beam(variables={"width": ex.Real(2, 20, step=1)}, start={"width": 2}).optimize()
    golden(text := answer(found))
    assert states(text, 200, 6.2) and states(text, 160, 4, 40)
