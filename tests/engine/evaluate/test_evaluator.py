import functools
import sys
from collections import namedtuple
from dataclasses import make_dataclass

import numpy as np
import pandas as pd
import pint
import pytest

import explorer as ex
from explorer.analyses.sample import Sample
from explorer.declare.case import Case
from explorer.engine import memory
from explorer.engine.evaluate.backend import InProcess
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.models import cam_plate

X = {"x": ex.Real(0, 1)}


def sweep(function, values, vectorized=False, **arguments):
    return ex.Study(ex.model(function, vectorized=vectorized), **arguments).sweep({"x": values})


@pytest.mark.parametrize(
    ("misbehave", "message"),
    [
        (lambda: 1 / 0, "ZeroDivisionError: division by zero"),
        (lambda: sys.exit(3), "SystemExit: 3"),
        (lambda: None, "returned None"),
        (lambda: {"y": None, "z": 1}, "'y' is None"),
        (lambda: {"y": 1, "z": float("nan")}, "'z' is NaN"),
        (lambda: {"y": -np.inf, "z": 1}, "'y' is -inf"),
        (lambda: {"y": (-1) ** 0.5, "z": 1}, "j)"),
        (lambda: {"y": 10**400, "z": 1}, "'y' is inf"),
        (lambda: {"y": "diverged", "z": 1}, "must be a number"),
        (lambda: {"z": 1}, "did not return it"),
    ],
)
def test_a_misbehaving_design_costs_only_itself(misbehave, message):
    def model(x):
        return misbehave() if x == 7 else {"y": 2 * x, "z": 1}

    result = sweep(model, range(20), minimize="y")
    assert result.data.status.values.tolist() == [1] * 7 + [3] + [1] * 12
    assert result.data.y.drop_sel(x=7).values.tolist() == [2 * x for x in range(20) if x != 7]
    assert np.isnan(result.data.z.sel(x=7))
    assert result.failures.x.tolist() == [7]
    assert message in result.failures.message[0]


@pytest.mark.parametrize("reaction", ["raise", "none", "bare nan"])
def test_a_vectorised_batch_is_split_to_find_the_rows_at_fault(reaction):
    calls = []

    def model(x):
        calls.append(len(x))
        if not np.isin(x, (3, 4000)).any():
            return {"y": x + 1}
        if reaction == "raise":
            raise ValueError("singular")
        return None if reaction == "none" else {"y": np.nan}

    result = sweep(model, np.arange(5000.0), vectorized=True)
    assert result.failures.x.tolist() == [3, 4000]
    assert result.data.y.sum() == 5000 * 5001 / 2 - 4 - 4001
    assert len(calls) < 50


def test_designs_that_a_built_in_model_refuses_are_marked_and_the_rest_computed():
    study = ex.Study(cam_plate, fixed={"impact_law": "regression"})
    result = study.sweep({"speed": [0.5, 1.2, 2.0]})
    assert result.data.status.values.tolist() == [3, 1, 3]
    assert result.data.stress[1] == cam_plate(impact_law="regression")["stress"]
    assert "speed from 0.8 to 1.6" in result.failures.message[0]


@pytest.mark.parametrize("vectorized", [False, True])
def test_any_number_of_unknown_labels_cost_only_their_rows(vectorized, tmp_path):
    valid = {"grade": ex.Choice(["soft"])}
    study = ex.Study(ex.model(lambda grade: {"y": 1.0}, valid=valid, vectorized=vectorized))
    labels = ["soft", "soft\0", "so\0ft", *(f"grade {n}" for n in range(1500)), "soft"]
    result = ex.load(study.evaluate({"grade": labels}).save(tmp_path / "r.nc"))
    assert result.data.status.values.tolist() == [1, *[3] * 1502, 1]


@pytest.mark.parametrize("vectorized", [False, True])
def test_when_every_design_fails_the_run_stops_early_with_the_models_error(vectorized):
    calls = []

    def model(x):
        calls.append(1)
        raise RuntimeError("no licence")

    with pytest.raises(ex.ExplorerError, match=r"every design failed.*RuntimeError: no licence"):
        ex.Study(ex.model(model, vectorized=vectorized), variables=X).sample(100_000)
    assert len(calls) < 200


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_long_run_of_failures_at_the_start_of_a_sweep_does_not_stop_it(vectorized):
    def model(x):
        if np.any(x < 1900):
            raise ValueError("buckled")
        return {"y": x}

    result = sweep(model, np.arange(2000.0), vectorized)
    assert result.data.status.values.tolist() == [3] * 1900 + [1] * 100
    assert result.failures.x.tolist() == list(range(1900))


def test_a_case_in_which_everything_fails_costs_only_that_case():
    result = sweep(lambda x, k: {"y": x / k}, [1, 2], cases={"k": [0, 2]})
    assert result.data.status.values.tolist() == [[3, 3], [1, 1]]
    assert result.failures[["k", "x"]].values.tolist() == [[0, 1], [0, 2]]
    assert "At k = 0: Every design that was tried failed" in str(result)


@pytest.mark.parametrize(
    ("function", "vectorized", "message"),
    [
        (lambda x: x, False, "must return a dict"),
        (lambda x: x, True, "must return a dict"),
        (lambda x: {"yy": x}, False, "unknown output 'y'.*did you mean 'yy'"),
        (lambda x: {"yy": x}, True, "unknown output 'y'.*did you mean 'yy'"),
        (lambda x: {"y": [[x, x]]}, False, r"shape \(1, 2\)"),
        (lambda x: {"y": []}, False, r"shape \(0,\)"),
        (lambda x: {"y": np.stack([x, x])}, True, r"shape \(2, 8\)"),
        (lambda x: {"y": x[:1]}, True, r"shape \(1,\)"),
        (lambda x: {"y": x.sum()}, True, "axis=-1"),
        (lambda x: {"y": x.min()}, True, "axis=-1"),
        (lambda x: {"y": x, "status": x}, True, "reserved"),
        (lambda x: {"y": x, "a/b": x}, False, "path"),
        (lambda x: {"y": x, "x": x + 1}, False, "same name"),
    ],
)
def test_a_return_value_of_the_wrong_form_is_a_clear_error(function, vectorized, message):
    with pytest.raises(ex.ExplorerError, match=message):
        sweep(function, np.arange(20.0), vectorized, minimize="y")


def test_a_case_with_the_name_of_a_dimension_is_refused_before_the_model_runs():
    study = ex.Study(lambda x, output: 1 / 0, variables=X, cases={"output": [1, 2]})
    with pytest.raises(ex.ExplorerError, match=r"'output'.*rename"):
        study.sensitivity()


def test_a_constant_and_an_echoed_input_are_accepted():
    data = sweep(lambda x: {"x": x, "c": 4.0}, np.arange(20.0), vectorized=True).data
    assert data.c.values.tolist() == [4] * 20


def test_an_output_with_a_unit_is_converted_and_not_stripped():
    metre = pint.UnitRegistry().metre
    model = ex.model(lambda x: {"y": x * metre}, units={"y": "mm"}, vectorized=True)
    assert ex.Study(model).sweep({"x": [1.0, 2.0]}).data.y.values.tolist() == [1000, 2000]


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_model_may_reuse_its_dict_and_write_to_its_arguments(vectorized):
    reused = {}

    def model(x, table):
        x *= 2
        table += 1
        reused["y"] = x + table.sum(axis=-1)
        return reused

    data = sweep(model, np.arange(30.0), vectorized, fixed={"table": [1.0, 2.0]}).data
    assert data.y.values.tolist() == [2 * x + 5 for x in range(30)]


MIXED = {
    "n": ex.Integer(1, 3),
    "grade": ex.Choice(["soft", "hard"]),
    "v": ex.Vector(ex.Real(1, 2), length=lambda n: n),
}


def test_a_scalar_model_gets_python_values():
    def model(n, grade, v, x):
        assert (type(n), type(grade), type(x), v.shape) == (int, str, float, (n,))
        return {"y": 1}

    assert ex.Study(model, variables=MIXED | X).sample(32).data.feasible.all()


def test_a_vectorised_model_gets_batches_of_one_length_and_label():
    @ex.model(vectorized=True)
    def model(n, grade, v, k, default=2.0):
        assert type(grade) is str
        assert n.shape == k.shape == default.shape
        assert v.shape == (len(n), n[0])
        return {"y": v.sum(axis=1) * {"soft": 1, "hard": 10}[grade]}

    result = ex.Study(model, variables=MIXED, fixed={"k": 3}).sample(64)
    data = result.data
    assert result.failures.empty
    np.testing.assert_allclose(
        data.y, data.v.sum("v_index") * np.where(data.grade == "hard", 10, 1)
    )


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("kind", [namedtuple("Out", "y"), make_dataclass("Out", ["y"]), "pandas"])
def test_outputs_may_come_as_a_named_tuple_a_dataclass_or_from_pandas(kind, vectorized):
    def model(x):
        table = pd.DataFrame if vectorized else pd.Series
        return table({"y": 2 * x}) if kind == "pandas" else kind(2 * x)

    assert sweep(model, [1.0, 2.0], vectorized).data.y.values.tolist() == [2, 4]


def test_a_model_may_return_a_view_of_an_array_that_it_reuses():
    state = np.zeros(3)

    def model(x):
        state[:] = x
        return {"y": state[-1:]}

    assert sweep(model, range(20)).data.y.values.tolist() == list(range(20))


@pytest.mark.parametrize(
    ("table", "read"),
    [
        ({8: 36.6}, lambda table: table[8]),
        (namedtuple("Bolt", "area")(36.6), lambda table: table.area),
        (pd.Series({10: 58.0, 0: 36.6}), lambda table: table[0]),
        (np.poly1d([36.6, 0]), lambda table: table(1)),
    ],
)
def test_a_fixed_value_that_is_no_plain_list_reaches_the_model_as_it_is(table, read):
    assert sweep(lambda x, t: {"y": read(t)}, [1], fixed={"t": table}).data.y == 36.6


def test_a_model_that_takes_any_input_is_given_a_named_limit():
    def model(x, **rest):
        return {"y": x / rest.get("allowed", 1)}

    assert sweep(model, [6], fixed={"allowed": 3}, constraints="y <= allowed").data.y == 2


def test_a_decorated_method_and_a_partial_model_keep_their_units():
    class Spring:
        rate = 3

        @ex.model(units={"x": "mm"})
        def force(self, x, count=1):
            return {"y": self.rate * x * count}

    study = ex.Study(functools.partial(Spring().force, count=2))
    assert study.name == "force"
    assert study.sweep({"x": ["1 cm"]}).data.y == 60


def test_an_exception_that_cannot_be_printed_costs_only_its_design():
    class SolverError(Exception):
        def __str__(self):
            return self.code

    def model(x):
        if x:
            raise SolverError
        return {"y": x}

    assert sweep(model, [0, 1]).failures.message[0].startswith("SolverError")


def test_a_case_is_given_up_at_the_same_design_on_any_number_of_workers():
    case = Case(ex.Study(lambda x: {"y": x.missing}, variables=X)._declaration)
    counts = set()
    for slots in (1, 3, 64):
        backend = InProcess(case)
        backend.slots = slots
        counts.add(Evaluator(case, backend).analyse(Sample(100, "random", 0)).failure_count)
    assert counts == {20}


def test_memory_is_asked_only_for_what_is_kept_and_not_yet_taken(monkeypatch):
    taken = set()

    @ex.model(vectorized=True)
    def model(x, k):
        taken.add(k[0])
        return {"y": x}

    # Each case keeps 1,000 bytes, and all of them just under half of the memory.
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "free_memory", lambda: 22_000 - 1000 * len(taken))
    study = ex.Study(model, cases={"k": range(10)})
    assert study.sweep({"x": range(100)}).data.feasible.all()
    assert len(Evaluator(Case(study._declaration))({"x": np.zeros(500)})) == 500


@pytest.mark.parametrize("moduli", [[210_000, 70_000], np.array([100, 120], dtype=np.int8)])
def test_powers_of_a_fixed_vector_of_whole_numbers_do_not_overflow(moduli):
    result = sweep(lambda x, e: {"y": (e**4).sum()}, [0], fixed={"e": moduli})
    assert result.data.y.item() == pytest.approx(sum(int(each) ** 4 for each in moduli))


def test_an_array_with_a_unit_gives_round_coordinates():
    model = ex.model(lambda x: {"y": x}, units={"x": "mm"})
    lengths = pint.Quantity([0.07, 0.3], "cm")
    assert ex.Study(model).sweep({"x": lengths}).data.x.values.tolist() == [0.7, 3]


def test_powers_of_a_large_whole_number_do_not_overflow():
    result = sweep(lambda x, e: {"y": e**4 + x}, [0], vectorized=True, fixed={"e": 210_000})
    assert result.data.y.item() == pytest.approx(2.1e5**4)
