import itertools

import numpy as np
import pytest

import explorer as ex
from tests.awkward_problems import AWKWARD
from tests.problems import study_of
from tests.structures import LISTED_TRUSSES


@pytest.mark.slow
@pytest.mark.parametrize("name", ["10 bars, 64 sections", "72 bars in 16 groups, 64 sections"])
def test_a_truss_of_listed_sections_reaches_the_published_weight(name):
    study, published = LISTED_TRUSSES[name]
    result = study.optimize(budget=2500)
    assert result.best["weight"] == pytest.approx(published, rel=0.01)
    listed = set(study.variables["area"].element.options)
    assert set(result.runs.filter(like="area_").to_numpy().ravel()) <= listed


def test_the_gear_train_is_solved():
    study, optimum = AWKWARD["gear train"]
    assert study.optimize(budget=4000).best["f"] == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("pair", [(1, 1), (1, -1)])
def test_two_discrete_variables_move_together_where_neither_gains_alone(pair):
    def model(n, x):
        hidden = (n == 50 + np.array([0, pair[0], 0, 0, pair[1], 0])).all(axis=1)
        bowl = ((n - 50) ** 2).sum(axis=1)
        # The gain shows only after x has been polished again.
        return {"f": 9 + np.where(hidden, 40 * (x - 0.9) ** 2 - 1, bowl + (x - 0.2) ** 2)}

    variables = {"n": ex.Vector(ex.Integer(0, 100), 6), "x": (0, 1)}
    assert study_of(model, variables, "f").optimize(budget=5000).best["f"] == pytest.approx(8)


def test_two_labels_change_together():
    names = list("abcdef")
    costs = {each: 2 + sum(map(names.index, each)) for each in itertools.product(names, repeat=3)}
    costs["e", "a", "d"] = 1

    def model(p, q, r, x):
        return {"f": costs[p, q, r] + (x - 0.3) ** 2}

    variables = {name: ex.Choice(names) for name in "pqr"} | {"x": ex.Real(0, 1)}
    assert ex.Study(model, variables, minimize="f").optimize(budget=2000).best[
        "f"
    ] == pytest.approx(1)


@pytest.mark.slow
def test_a_front_reaches_a_length_at_which_only_a_corner_is_feasible():
    def model(count, steps):
        return {"strength": count + steps.mean(axis=1) / 400, "length": steps.sum(axis=1)}

    variables = {
        "count": ex.Integer(2, 7),
        "steps": ex.Vector(ex.Real(50, 300, step=50), lambda count: count),
    }
    study = study_of(
        model, variables, "length", ["length <= 1100"], maximize="strength", rules=["steps >= 150"]
    )
    assert float(study.optimize(seed=2).data.strength.max()) > 7
