import numpy as np
import pytest

import explorer as ex
from explorer.reports import figures
from tests.reports.awkward import answer, words


def linear(*slopes):
    """Each input's share of the variance goes as the square of its slope."""
    model = ex.model(lambda steps: {"length": steps @ np.array(slopes)}, vectorized=True)
    return ex.Study(model, {"steps": ex.Vector(ex.Real(0, 1), len(slopes))}, minimize="length")


def test_equal_effects_are_a_tie():
    found = linear(1, 1, 1, 1, 1).sensitivity()
    assert "length depends equally on all 5 elements of steps (20% each)." in answer(found)
    assert "unsettled" not in words(found)


def test_a_tie_for_the_lead_stands_before_the_rest():
    expected = (
        "depends most, and equally, on steps_1 and steps_3 (44% each), then on steps_2 (11%)."
    )
    assert expected in answer(linear(2, 1, 2).sensitivity(n=4096))


def test_vague_indices_are_unsettled_and_no_tie():
    text = answer(linear(1, 1, 1).sensitivity(n=16))
    assert "equally" not in text
    assert "not certain" in text or "unsettled" in text


def test_a_tie_in_every_case_is_no_win_for_one_input():
    model = ex.model(lambda a, b, k: {"y": k * (a + b)}, vectorized=True)
    study = ex.Study(model, dict.fromkeys("ab", ex.Real(0, 1)), cases={"k": [1, 2]})
    assert "y depends most on a and b equally in both cases." in answer(study.sensitivity())


def test_indices_along_a_curve_are_told_and_drawn_against_its_axis():
    x = np.array([0, 0.2, 0.4, 0.6, 0.8, 1])

    @ex.model(vectorized=True, units={"x": "m"}, axes={"y": "x"})
    def line(left, right):
        return {"y": np.outer(left, 1 - x) + np.outer(right, x), "x": np.tile(x, (len(left), 1))}

    found = ex.Study(line, dict.fromkeys(["left", "right"], ex.Real(0, 1))).sensitivity(n=1024)
    assert "y depends most on left at x 0 to 0.4 m and on right at x 0.6 to 1 m." in answer(found)
    (axes,) = figures.stacked(figures.charts(found)).axes
    share = x**2 / (x**2 + (1 - x) ** 2)
    assert axes.lines[1].get_xydata() == pytest.approx(np.c_[x, share], abs=0.01)
    assert axes.get_xlabel() == "x [m]"


def test_groups_and_a_surrogate_s_error_are_stated():
    study = ex.Study(lambda a, b, c: {"y": a + b + 3 * c}, dict.fromkeys("abc", ex.Real(0, 1)))
    found = study.sensitivity(budget=20, groups={"shape": ["a", "b"]})
    assert "y depends most on c (82%), then on shape (18%)." in answer(found)
    assert "From a surrogate, whose error is" in answer(found)
    assert "shape a and b" in words(found)
    assert "cross-validated" in words(found)


def test_an_output_s_load_cases_are_told_together():
    model = ex.model(lambda a, b, tilt: {"mass": a, "force": a + tilt * b}, vectorized=True)
    study = ex.Study(model, dict.fromkeys("ab", ex.Real(0, 1)), load_cases={"tilt": [0.1, 0.2, 5]})
    text = words(study.sensitivity(n=256))
    assert "force depends most on a in 2 of 3 load cases and b in 1 of 3 load cases." in text
    assert "mass depends most on a (ST" in text
