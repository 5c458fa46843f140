import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import explorer as ex
from explorer.engine.evaluate.evaluation import Grid
from explorer.models import cam_plate


@ex.model(units={"width": "mm", "height": "mm", "stress": "MPa"}, vectorized=True)
def beam(width, height=20.0):
    return {"area": width * height, "stress": 6e5 / (width * height**2)}


def test_a_sweep_has_the_cases_dimensions_and_then_its_own():
    study = ex.Study(beam, cases={"height": [20, 10]}, constraints=["stress <= 0.3 GPa"])
    data = study.sweep({"width": [5, "1 cm", 30]}).data
    assert data.stress.dims == ("height", "width")
    assert data.stress.values.tolist() == [[300, 150, 50], [1200, 600, 200]]
    assert data.status.values.tolist() == [[1, 1, 1], [2, 2, 1]]
    assert data.status.dtype == np.int8
    assert data.status.flag_meanings == "pending ok infeasible failed"
    assert (data.stress.units, data.width.units, data.area.long_name) == ("MPa", "mm", "area")


def test_feasible_allows_a_millionth_of_the_limit_and_absolutely_at_zero():
    def feasible(constraint, values):
        study = ex.Study(lambda x: {"y": x}, constraints=[constraint])
        return study.sweep({"x": values}).data.feasible.values.tolist()

    assert feasible("y <= 1000", [1000.0009, 1000.0011]) == [True, False]
    assert feasible("y >= 0", [-0.9e-6, -1.1e-6]) == [True, False]
    assert feasible("y == -2", [-2.000003, -2.000001, -1.999997]) == [False, True, False]


def test_a_variable_that_is_left_out_takes_the_default_and_the_summary_says_so():
    study = ex.Study(beam, variables={"width": ex.Real(1, 9), "height": ex.Real(1, 9)})
    result = study.sweep({"width": [2]})
    assert result.data.area.item() == 40
    assert "height is not given, so it takes the model's default, 20" in str(result)
    with pytest.raises(ex.ExplorerError, match="nothing supplies 'width'"):
        study.sweep({"height": [2]})


def test_a_distribution_supplies_its_mean_unless_the_input_is_fixed():
    study = ex.Study(beam, uncertain={"height": ex.Uniform(10, 14)})
    assert study.sweep({"width": [1]}).data.area.item() == 12
    assert study.replace(fixed={"height": 3}).sweep({"width": [1]}).data.area.item() == 3


def test_a_distributions_mean_fills_every_element_of_a_vector():
    study = ex.Study(lambda k, x=(1.0, 2.0, 9.0): {"y": sum(x)}, uncertain={"x": ex.Normal(2, 0.1)})
    assert study.sweep({"k": [0]}).data.y.item() == 6


def test_a_grid_too_large_for_memory_is_refused_with_its_size():
    axis = np.linspace(1, 2, 10_000)
    with pytest.raises(ex.ExplorerError, match=r"1,000,000,000,000 designs need .* GB"):
        ex.Study(cam_plate).sweep({"thickness": axis, "width": axis, "length": axis})


@pytest.mark.parametrize("method", ["sobol", "lhs"])
def test_a_sample_gives_every_level_an_equal_share(method):
    variables = {"n": ex.Integer(1, 4), "c": ex.Choice(["a", "b"]), "x": ex.Real(1, 100, log=True)}
    data = ex.Study(lambda n, c, x: {"y": n}, variables=variables).sample(64, method).data
    assert np.bincount(data.n).tolist() == [0, 16, 16, 16, 16]
    assert ((data.c == "a").sum(), (data.x < 10).sum()) == (32, 32)


@pytest.mark.parametrize("method", ["sobol", "lhs", "random"])
def test_a_sample_depends_on_the_seed_alone(method):
    study = ex.Study(beam, variables={"width": ex.Real(1, 9)})
    first, same, other = (study.sample(5, method, seed=seed).data.width for seed in (0, 0, 1))
    assert first.equals(same)
    assert not first.equals(other)


def test_vectors_are_padded_across_cases():
    steps = ex.Vector(ex.Real(1, 2), length=lambda count: count)
    study = ex.Study(
        lambda count, steps: {"total": sum(steps)},
        variables={"steps": steps},
        cases={"count": [1, 3]},
    )
    data = study.sample(4).data
    assert data.steps.dims == ("count", "sample", "steps_index")
    assert data.steps.count("steps_index").values.tolist() == [[1] * 4, [3] * 4]
    np.testing.assert_allclose(data.total, data.steps.sum("steps_index"))


@given(st.lists(st.integers(1, 5), min_size=1, max_size=4), st.data())
def test_any_run_of_a_grids_rows_is_that_of_meshgrid(shape, data):
    axes = {f"x{i}": np.arange(size) + 10 * i for i, size in enumerate(shape)}
    grid = Grid(axes)
    start = data.draw(st.integers(0, grid.count - 1))
    rows = slice(start, data.draw(st.integers(start + 1, grid.count)))
    for name, full in zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True):
        assert grid.take(rows)[name].tolist() == full.ravel()[rows].tolist()
        assert grid.take(np.arange(grid.count))[name].tolist() == full.ravel().tolist()
