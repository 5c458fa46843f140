import numpy as np
import pytest

import explorer as ex
from explorer.reports import figures
from tests.reports.awkward import answer, beam, edited, result, texts, words


def test_the_answer_compares_the_optimum_with_the_start():
    found = beam(start={"width": 5, "height": 25}).optimize()
    assert "The least area is 100 mm². That is 20% less than the starting design's 125" in answer(
        found
    )
    # The start's stress is 6e5 / (5 * 25²).
    assert "width 5 3.333 mm 2 to 20 height 25 30 mm 10 to 30 stress 192 200 MPa" in answer(found)
    assert "starting design" in texts(found.plot())


def test_a_start_that_violates_a_limit_is_not_called_better():
    start = {"area": 80, "stress": 375, "sag": 0.6, "feasible": False}
    expected = "25% more than the starting design's 80 mm². The starting design violates stress"
    assert expected in answer(edited(result("optimum"), start=start))


def test_each_case_is_compared_with_its_start():
    cube = beam(cases={"load": [500, 1000]}, start={"width": 5, "height": 25}).optimize()
    # At 500 N the area is 2 * 750 ** 0.5.
    assert "That is 20% to 56% less than the starting design's." in answer(cube)


def test_a_narrow_range_gets_the_digits_that_place_the_design_in_it():
    study = ex.Study(
        lambda bore: {"leak": 1 + (bore - 100.0237) ** 2},
        {"bore": ex.Real(100, 100.05)},
        minimize="leak",
    )
    assert " bore 100.024 " in answer(study.optimize())


def test_a_negligible_gain_is_not_quoted():
    study = ex.Study(
        lambda x, y: {"cost": 10 - x - 1e-4 * y, "a": x, "b": y},
        variables={"x": ex.Real(0, 5), "y": ex.Real(0, 5)},
        minimize="cost",
        constraints=["a <= 2", "b <= 2"],
    )
    text = answer(study.optimize())
    assert "Raising the limit on a by 0.1 would lower cost by about 0.1" in text
    assert "Easing b <= 2 by 10% has no practical effect." in text
    assert "limit on b" not in text


def test_a_front_says_what_is_traded_for_what():
    study = ex.Study(
        lambda x: {"length": 100 * x, "load": 1.41 + 0.09 / x},
        variables={"x": ex.Real(1, 3)},
        minimize=["load", "length"],
    )
    front = study.optimize(budget=1500)
    expected = "3 times the length (100 to 300) buys 4% less load (1.5 to 1.44)."
    assert expected in answer(front)
    assert expected in words(front)


@pytest.mark.parametrize("reason", ["budget", "cap", "stalled"])
def test_a_search_that_was_cut_short_is_nowhere_called_converged(reason):
    data = result("optimum").data
    short = edited(result("optimum"), data.assign(stop_reason=data.stop_reason.copy(data=reason)))
    shown = " ".join([answer(short), words(short), *texts(short.plot())])
    assert "converged" not in shown
    for part in ("The least area found", "a better design may exist", "cut short here"):
        assert part in shown


def test_the_answer_names_expressions_rows_of_a_catalogue_and_the_governing_load_case():
    found = result("bracket")
    best, text = found.best, answer(found)
    assert f"{best['objective']:.4g}. That is 63% less than the starting design's 0.5275" in text
    assert f"steel S355 {best['steel']}" in text
    assert "stress <= strength / 1.5 (load case down)" in text
    assert f"stress (greatest) 93.75 {np.max(best['stress']):.4g} MPa <= strength / 1.5" in text
    assert f"{np.min(best['sag']):.4g} to {np.max(best['sag']):.4g} mm abs(sag) <= 1 mm" in text
    for part in ("governing load case", "a rule", "of that steel", "In each load case"):
        assert part in words(found)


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


def test_a_limit_that_decides_a_stock_size_is_named_though_it_is_not_met_exactly():
    # The stress is 1500 / width, so 7 mm is too thin and 8 mm has 187.5 MPa.
    found = beam(variables={"width": ex.Real(2, 20, step=1)}, start={"width": 2}).optimize()
    assert "The nearest is stress <= 200 MPa (6.2% to spare)." in answer(found)
    assert "That is 4 times the starting design's 40 mm²." in answer(found)
