import numpy as np
import pandas as pd
import pytest

import explorer as ex
from explorer.analyses.start import known_runs, start_record, starts
from explorer.declare.case import Case


@ex.model(units={"b": "mm"})
def plate(b, grade="soft", force=1.0):
    return {"mass": 2 * b, "stress": force * np.array([1, 2]) / b}


STUDY = ex.Study(
    plate,
    {"b": ex.Real(1, 11), "grade": ex.Choice(["soft", "hard"])},
    minimize="3 * mass",
    constraints=["stress <= 1"],
    rules=["b <= 10"],
)


def starts_of(start, number=0, **changes):
    return starts(Case(STUDY.replace(start=start, **changes)._declaration, number))


@pytest.mark.parametrize(
    "start",
    [
        {"b": "0.6 cm"},
        {"b": 6, "grade": "soft", "mass": 12},
        {"b": [6, 6]},
        [{"b": 6}],
        pd.DataFrame({"b (cm)": [0.6]}),
        pd.Series({"b": 6}),
    ],
)
def test_one_design_may_be_given_in_many_forms(start):
    found = starts_of(start)
    assert found.points.tolist() == [[0.5, 0.25]] and not found.known.any()


def test_rows_with_outputs_are_known_and_the_others_are_not():
    table = {"b": [4, 5, 12, 10.5], "mass": [8, 10, 1, 1], "stress": [[0.25, 0.5], [], [1], [1]]}
    found = starts_of(table)
    assert found.designs["b"].tolist() == [4, 5] and found.known.tolist() == [True, False]
    assert "outside its range" in found.notes[0] and "breaks the rule" in found.notes[1]
    record = {"b": 4, "grade": "soft", "mass": 8, "stress": [0.25, 0.5], "objective": 24}
    assert start_record(found.evaluation, 0) == record | {"feasible": True}


def test_a_design_is_known_only_with_all_its_load_cases():
    table = {"b": [4, 4, 5], "force": [3, 1, 1], "mass": [8, 8, 10], "stress": [1.5, 0.5, 0.4]}
    found = starts_of(table, load_cases={"force": [1, 3]})
    assert found.known.tolist() == [True, False]
    assert found.evaluation["stress"].tolist() == [[0.5, 1.5]]


def test_each_case_starts_from_its_own_rows_and_trusts_no_others():
    table = {"b": [4, 5], "force": [1, 2], "mass": [8, 10], "stress": [0.5, 0.8]}
    cases = {"force": [2, 7]}
    own, other = starts_of(table, 0, cases=cases), starts_of(table, 1, cases=cases)
    assert (own.designs["b"].tolist(), own.known.tolist()) == ([5], [True])
    assert (other.designs["b"].tolist(), other.known.tolist()) == ([4, 5], [False, False])


def test_known_runs_are_those_in_which_only_the_named_inputs_differ():
    table = {"b": [4, 4, 5], "force": [1, 2, 1], "mass": [8, 8, 10], "stress": [0.5, 1, 0.4]}
    case = Case(STUDY.replace(start=table)._declaration)
    assert known_runs(case, ["b", "grade"])["mass"].tolist() == [8, 10]
    assert known_runs(case, ["force"], {"b": 4, "grade": "soft"})["stress"].tolist() == [0.5, 1]


def test_a_start_that_no_longer_fits_does_not_block_a_narrower_range():
    narrower = STUDY.replace(start={"b": 9}).replace(variables={"b": ex.Real(1, 5)})
    assert "no longer fits" in narrower.sample(2).meta["notes"][0]["text"]
