"""What the store saves, and when it must not be believed."""

import math
import os
import time

import numpy as np
import pytest
import xarray as xr

import explorer as ex
from explorer.engine.run.choose_workers import plan_run
from explorer.engine.store.checkpoint import Checkpoint
from explorer.reports.answers import brief
from tests.engine.processes import lines_in

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BOX = {"a": ex.Real(0, 1), "b": ex.Real(0, 1)}


@pytest.fixture
def paid(tmp_path, monkeypatch):
    """Gives the number of runs since it was last asked, in any process."""
    log = tmp_path / "calls"
    monkeypatch.setenv("CALLS", str(log))
    monkeypatch.setenv("GAIN", "1")

    def count():
        calls = len(lines_in(log))
        log.write_text("")
        return calls

    return count


def note(designs):
    with open(os.environ["CALLS"], "a") as log:
        log.write("run\n" * np.size(designs))


def plate(a, b=0.5, k=2):
    note(a)
    return {"y": float(os.environ["GAIN"]) * a + k * b}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("vectorized", "options"), [(False, {}), (True, {}), (False, {"workers": 2})]
)
def test_a_doubled_sample_costs_half_and_a_changed_limit_one_run(
    vectorized, options, paid, tmp_path
):
    study = ex.Study(ex.model(plate, vectorized=vectorized), BOX, constraints="y <= 2")
    study.sample(32, checkpoint=tmp_path, **options)
    assert paid() == 32
    doubled = study.sample(64, checkpoint=tmp_path, **options)
    assert paid() == doubled.meta["calls"] == 32 + 1
    assert ex.load(doubled.save(tmp_path / "doubled.nc")).meta == doubled.meta
    stricter = study.replace(constraints="y <= 1", minimize="2 * y")
    reused = stricter.sample(64, checkpoint=tmp_path)
    assert paid() == 1
    assert len(ex.load(tmp_path).runs) == 64
    fresh = stricter.sample(64)
    xr.testing.assert_identical(reused.data, fresh.data)
    assert reused.runs.equals(fresh.runs)


def test_a_run_is_found_however_its_inputs_were_given(paid, tmp_path):
    ex.Study(plate).sweep({"a": [1, 2], "k": [2, 3]}, checkpoint=tmp_path)
    paid()
    for study in (
        ex.Study(plate),
        ex.Study(plate, fixed={"b": 0.5}, cases={"k": [3.0, 2.0]}),
        ex.Study(plate, load_cases={"k": [2, 3]}),
    ):
        found = study.evaluate({"a": [2.0, 1.0]}, checkpoint=tmp_path)
        assert paid() == 1
        xr.testing.assert_identical(found.data, study.evaluate({"a": [2.0, 1.0]}).data)
        paid()
    other = ex.Study(plate, fixed={"b": 0.25}).evaluate({"a": [2.0]}, checkpoint=tmp_path)
    assert other.data.y.item() == 2.5


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"workers": 2}])
def test_cases_that_differ_in_a_limit_share_their_runs(options, paid, tmp_path):
    study = ex.Study(plate, BOX, cases={"most": [1, 2, 3]}, constraints="y <= most")
    study.sample(16, checkpoint=tmp_path, **options)
    assert paid() == 16


@pytest.mark.slow
def test_whole_cases_from_a_worker_are_stored(paid, tmp_path):
    study = ex.Study(plate, BOX, cases={"k": [1, 2, 3]}, minimize="y")
    first = study.optimize(timeout=math.inf, checkpoint=tmp_path)
    assert paid() == first.meta["evaluations"] == len(ex.load(tmp_path).runs)
    xr.testing.assert_identical(study.optimize(checkpoint=tmp_path).data, first.data)
    assert paid() == 0


def test_identical_rows_are_separate_runs_and_come_back_as_they_were(paid, tmp_path):
    def noisy(a):
        note(a)
        return {"y": a + np.random.default_rng().random()}

    table = {"a": [1.0] * 6 + [2.0]}
    first, again = (ex.Study(noisy).evaluate(table, checkpoint=tmp_path).data for _ in range(2))
    assert paid() == len(set(first.y.values)) == 7
    xr.testing.assert_identical(again, first)


def test_labels_vectors_large_integers_arrays_and_infinity_come_back_exactly(paid, tmp_path):
    def model(grade, flag, seed, v, table):
        note(0)
        curve = np.arange(seed % 200 + 1) / 3 + v.sum() + table["E"]
        return {"curve": curve, "life": math.inf if flag else -math.inf, "n": len(grade)}

    designs = {
        "grade": ["a", "a\0", "σ", "a"],
        "flag": [True, False, True, True],
        "seed": [2**60, 2**60 + 1, 200, 2**60],
        "v": [[1.0], [1.0, 2.0], [0.1, 0.2, 0.3], [1.0, 0.0]],
    }
    for modulus, cost in ((1, 4), (1, 0), (2, 4)):
        study = ex.Study(model, fixed={"table": {"E": modulus}})
        found = study.evaluate(designs, checkpoint=tmp_path)
        assert paid() == cost
        xr.testing.assert_identical(found.data, study.evaluate(designs).data)
        paid()


def test_a_stale_store_is_set_aside_even_if_the_first_design_hides_it(paid, tmp_path, monkeypatch):
    study = ex.Study(plate)
    study.sweep({"a": [0, 1, 2]}, checkpoint=tmp_path)
    monkeypatch.setenv("GAIN", "10")
    with pytest.warns(UserWarning, match="stale.*y is 21 where 3 was stored"):
        data = study.sweep({"a": [0, 1, 2, 3]}, checkpoint=tmp_path).data
    assert data.y.values.tolist() == [1, 11, 21, 31]
    assert study.sweep({"a": [0, 1, 2]}, checkpoint=tmp_path).data.y.values.tolist() == [1, 11, 21]
    assert sorted(ex.load(tmp_path).runs.y) == [1, 11, 21, 31]


def test_newer_runs_do_not_vouch_for_older_ones(paid, tmp_path, monkeypatch):
    study = ex.Study(plate)
    study.sweep({"a": [1]}, checkpoint=tmp_path)
    monkeypatch.setenv("GAIN", "10")
    study.sweep({"a": [2]}, checkpoint=tmp_path)
    with pytest.warns(UserWarning, match="stale"):
        assert study.sweep({"a": [2, 1]}, checkpoint=tmp_path).data.y.values.tolist() == [21, 11]


def test_the_very_same_call_is_checked_if_a_file_that_the_model_names_has_changed(tmp_path):
    def model(a):
        with (tmp_path / "log.txt").open("a") as log:
            log.write("run\n")
        return {"y": a * float((tmp_path / "gain.txt").read_text())}

    def sweep():
        (tmp_path / "log.txt").write_text("")
        return ex.Study(model).sweep({"a": [1, 2]}, checkpoint=tmp_path / "work").data.y.sum()

    (tmp_path / "gain.txt").write_text("1")
    assert sweep() == sweep() == 3
    assert lines_in(tmp_path / "log.txt") == []
    (tmp_path / "gain.txt").write_text("10")
    with pytest.warns(UserWarning, match="stale"):
        assert sweep() == 30


def test_a_check_that_fails_gives_up_no_run(paid, tmp_path, monkeypatch):
    study = ex.Study(plate, BOX)
    study.sample(8, checkpoint=tmp_path)
    monkeypatch.setenv("GAIN", "no licence")
    with pytest.warns(UserWarning, match="cannot be checked"), pytest.raises(ex.ExplorerError):
        study.sample(9, checkpoint=tmp_path)
    monkeypatch.setenv("GAIN", "1")
    paid()
    study.sample(10, checkpoint=tmp_path)
    assert paid() == 1 + 2


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_failure_is_tried_once_more_before_it_is_believed(
    vectorized, paid, tmp_path, monkeypatch
):
    @ex.model(vectorized=vectorized)
    def model(a):
        note(a)
        return {"y": np.where((a == 0) | (a == float(os.environ["GAIN"])), np.nan, a)}

    found = []
    for busy in ("1", "9", "9"):
        monkeypatch.setenv("GAIN", busy)
        result = ex.Study(model).sweep({"a": [0, 1, 2]}, checkpoint=tmp_path)
        found.append((paid(), result.failures.a.tolist()))
    assert found == [(3, [0, 1]), (2, [0]), (0, [0])]


@pytest.mark.slow
def test_a_time_out_is_not_believed_by_a_call_that_allows_more_time(tmp_path):
    study = ex.Study(lambda a: {"y": time.sleep(a) or a})
    for timeout, failed in ((0.4, 1), (0.4, 1), (None, 0)):
        assert (
            len(study.sweep({"a": [0, 0.6]}, timeout=timeout, checkpoint=tmp_path).failures)
            == failed
        )


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"timeout": 30}])
@pytest.mark.parametrize(("retries", "failed"), [(1, [2]), (2, [])])
def test_retries_try_a_failing_design_so_many_more_times(retries, failed, options, tmp_path):
    @ex.model(retries=retries)
    def model(a):
        with (tmp_path / str(a)).open("a") as log:
            log.write("run\n")
        if len(lines_in(tmp_path / str(a))) <= a:
            if options and a == 1:
                os._exit(1)
            raise RuntimeError("licence busy")
        return {"y": a}

    result = ex.Study(model).sweep({"a": [0, 1, 2]}, **options)
    assert result.data.a[result.data.status == 3].values.tolist() == failed
    assert [len(lines_in(tmp_path / name)) for name in "012"] == [1, 2, retries + 1]
    assert (result.meta["calls"], result.meta["evaluations"]) == (retries + 4, 3)
    for text in (str(result), brief({"sweep": result})):
        assert f"The model ran {retries + 4} times for 3 evaluations" in text


@pytest.mark.slow
def test_calls_count_also_when_a_crash_loses_a_whole_case_on_a_worker(paid):
    def model(a, k):
        note(a)
        if (a, k) == (5, 2):
            os._exit(1)
        return {"y": a}

    result = ex.Study(model, cases={"k": [1, 2, 3]}).sweep({"a": range(8)}, workers=2)
    assert result.meta["calls"] == paid() > result.meta["evaluations"] == 24


def test_a_command_counts_its_reuse_checks_once_and_can_start_fresh(paid, tmp_path):
    study = ex.Study(plate, BOX)

    def command(**options):
        work = Checkpoint(tmp_path / "work", **options)
        study.sample(8, checkpoint=work)
        study.sweep({"a": [1, 2]}, checkpoint=work)
        work.finish()
        return work.reused, work.computed, paid()

    assert [command(), command(), command(fresh=True)] == [(0, 10, 10), (10, 1, 1), (0, 10, 10)]
    assert len(ex.load(tmp_path / "work").runs) == 10


def test_timing_a_model_begins_with_its_start_and_stores_that_run(paid, tmp_path):
    study = ex.Study(plate, BOX, start={"a": 0.125, "b": 0.25})
    work = Checkpoint(tmp_path / "work")
    assert plan_run(study._declaration, work, None).seconds_per_call > 0
    paid()
    study.evaluate({"a": [0.125], "b": [0.25]}, checkpoint=work)
    assert paid() == 0


def test_a_million_cheap_designs_are_not_stored(tmp_path):
    study = ex.Study(ex.model(lambda a, b: {"y": a + b}, vectorized=True))
    study.sweep({"a": np.arange(1000.0), "b": np.arange(1000.0)}, checkpoint=tmp_path)
    assert len(ex.load(tmp_path).runs) < 100_000


def test_the_very_same_call_is_checked_if_a_file_that_a_solvers_script_names_has_changed(tmp_path):
    gain, script = tmp_path / "gain", tmp_path / "solve.sh"
    script.write_text(f"echo $1; cat {gain}")
    solver = ex.command(
        ["sh", script, "{{a}}"], read=lambda f: {"y": np.loadtxt(f / "stdout.txt").prod()}
    )
    gain.write_text("1")
    assert ex.Study(solver).sweep({"a": [2]}, checkpoint=tmp_path / "work").data.y == 2
    gain.write_text("10")
    with pytest.warns(UserWarning, match="stale"):
        assert ex.Study(solver).sweep({"a": [2]}, checkpoint=tmp_path / "work").data.y == 20
