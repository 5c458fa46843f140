import numpy as np
import pytest

import explorer as ex
from explorer.cubes.design import within_ranges


def shaft(d):
    return {"life": np.where(d > 2, np.inf, d * 1e5), "needed": np.where(d > 3, np.inf, 1.5e5)}


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    ("constraint", "expected"),
    [
        ("life >= 1.5e5", [2, 1, 1, 1]),
        ("life <= 1.5e5", [1, 2, 2, 2]),
        ("life >= needed", [2, 1, 1, 1]),
        ("d >= needed", [2, 2, 2, 2]),
    ],
)
def test_an_infinite_output_is_a_number(vectorized, constraint, expected):
    study = ex.Study(ex.model(shaft, vectorized=vectorized), constraints=[constraint])
    data = study.sweep({"d": [1.0, 2.0, 3.0, 4.0]}).data
    assert data.status.values.tolist() == expected
    assert data.life.values.tolist() == [1e5, 2e5, np.inf, np.inf]


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_infinite_objective_fails_its_design(vectorized):
    study = ex.Study(ex.model(shaft, vectorized=vectorized), maximize="life")
    result = study.sweep({"d": [1.0, 3.0]})
    assert result.data.status.values.tolist() == [1, 3]
    assert result.failures.message.tolist() == ["output 'life' is inf"]


BEAM = ex.Study(
    lambda b, h: {"mass": 7.85e-6 * 500 * b * h, "stress": 3e6 / (b * h * h)},
    variables={"b": ex.Real(5, 50), "h": ex.Choice([60, 80])},
    minimize="mass",
    constraints=["stress <= 160"],
)


def test_rows_outside_the_ranges_are_named():
    result = BEAM.evaluate({"b": [20, 2, -20, 50], "h": [60, 150, 60, 70]})
    assert within_ranges(result.data, result._record).values.tolist() == [True, False, False, False]
    notes = [note["text"] for note in result.meta["notes"]]
    assert "range of b" in notes[0] and "rows 2, 3" in notes[0]
    assert "range of h" in notes[1] and "rows 2, 4" in notes[1]


def test_a_sweep_past_a_range_says_so():
    result = BEAM.sweep({"b": [-20, 20], "h": [60, 80]})
    assert within_ranges(result.data, result._record).values.tolist() == [[False] * 2, [True] * 2]
    assert "b = -20" in result.meta["notes"][0]["text"]
