import itertools

import numpy as np
import pytest
from pymoo.problems import get_problem

import explorer as ex
from tests.problems import from_pymoo, study_of

SQUARE = {"x": (-3, 3), "y": (-3, 3)}


def two_towns(x, y):
    return {"east": np.hypot(x - 1, y) ** 2, "west": np.hypot(x + 1, y) ** 2}


def objectives(result):
    names = result.meta["declaration"]["minimize"]
    return np.column_stack([result.data[name] for name in names])


def dominated(points):
    lead = points[:, None] - points
    return ((lead >= 0).all(axis=2) & (lead > 0).any(axis=2)).any(axis=1)


@pytest.fixture(scope="module")
def road():
    return study_of(two_towns, SQUARE, ["east", "west"], ["y >= 0.5"]).optimize()


def test_every_design_is_on_the_true_front_from_end_to_end(road):
    data = road.data
    assert data.sizes["design"] == 100
    assert data.feasible.all() & data.active.all() & (data.margin >= 0).all()
    assert data.y.values == pytest.approx(0.5, abs=1e-5)
    assert objectives(road).min(axis=0) == pytest.approx(0.25, rel=1e-6)
    assert not dominated(objectives(road)).any()


def test_no_gap_of_the_front_is_twice_the_mean(road):
    gaps = np.linalg.norm(np.diff(objectives(road), axis=0), axis=1)
    assert gaps.max() < 2 * gaps.mean()


def test_the_compromise_of_a_symmetric_front_is_its_middle(road):
    assert road.data.x[road.data.is_compromise].item() == pytest.approx(0, abs=0.03)
    assert "The Pareto front has 100 designs" in str(road)


def test_the_hypervolume_rises_to_that_of_the_true_front(road):
    volumes = road.history.hypervolume.values
    assert (np.diff(volumes) >= 0).all()
    # Normalised, the front is √a + √b = 1, which leaves an area of 1/6 undominated.
    assert volumes[-1] == pytest.approx(1 - 1 / 6 / 1.1**2, rel=3e-3)


def test_a_front_on_an_equality_spans_its_arc_when_one_objective_is_maximized():
    data = study_of(two_towns, SQUARE, "x", ["east == 1"], maximize="y").optimize().data
    assert data.feasible.all()
    assert (data.x <= 1 + 1e-3).all() & (data.y >= -1e-3).all()
    assert (data.x.min(), data.y.max()) == pytest.approx((0, 1), abs=1e-5)
    assert np.hypot(np.diff(data.x), np.diff(data.y)).max() < 0.05


@pytest.mark.parametrize("most", [20, 200])
def test_a_discrete_front_is_complete(most):
    whole = ex.Integer(-most, most)
    study = study_of(
        lambda x, y: {"a": x**2 + y**2, "b": (x - 9) ** 2 + (y - 5) ** 2},
        {"x": whole, "y": whole},
        ["a", "b"],
    )
    x, y = np.array(list(itertools.product(range(-2, 12), repeat=2))).T
    grid = np.column_stack([x**2 + y**2, (x - 9) ** 2 + (y - 5) ** 2])
    assert (
        objectives(study.optimize()).tolist() == np.unique(grid[~dominated(grid)], axis=0).tolist()
    )


def test_a_front_changes_label_where_the_other_is_better():
    def offer(kind, x):
        return {"b": 1 - x if kind == "straight" else 1.2 * (1 - x) ** 2}

    variables = {"kind": ex.Choice(["straight", "curved"]), "x": (0, 0.9)}
    data = study_of(offer, variables, ["x", "b"]).optimize().data
    assert set(data.kind.values) == {"straight", "curved"}
    assert data.b.values == pytest.approx(np.minimum(1 - data.x, 1.2 * (1 - data.x) ** 2))


@pytest.mark.slow
def test_three_objectives_reach_the_sphere_of_dtlz2():
    points = objectives(from_pymoo(get_problem("dtlz2", n_var=4)).optimize())
    assert np.linalg.norm(points, axis=1) == pytest.approx(1, abs=1e-3)
    assert points.max(axis=0) == pytest.approx(1, abs=1e-2)


@pytest.mark.slow
def test_a_case_without_a_front_holds_its_least_violating_design_and_padding(tmp_path):
    study = study_of(two_towns, SQUARE, ["east", "west"], ["y >= least"], cases={"least": [0, 4]})
    result = study.optimize(budget=1500)
    lost = result.data.sel(least=4)
    assert lost.status.values.tolist() == [2] + [0] * (lost.sizes["design"] - 1)
    assert (lost.y[0], lost.in_conflict[0, 0], lost.limit_relief[0, 0]) == (3, True, 1)
    assert len(result.to_dataframe()) == lost.sizes["design"] + 1
    loaded = ex.load(result.save(tmp_path / "fronts.nc"))
    assert loaded.data.identical(result.data)
    assert "2 cases: 1 ok, 1 infeasible" in str(loaded)
