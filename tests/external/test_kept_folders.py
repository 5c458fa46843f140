import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest

import explorer as ex

SOLVER = """import json, os, sys
home, x = os.environ["HOME_FOLDER"], float(sys.argv[1])
open(f"{home}/runs", "a").write(f"{x}\\n")
if os.path.exists(f"{home}/busy"):
    os.remove(f"{home}/busy")
    sys.exit("no licence")
factor = float(open(f"{home}/factor").read())
json.dump({"y": factor * x, "z": x + 1, "stress": [x, 2 * x, 3 * x]}, open("out.json", "w"))
"""


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("solver.py").write_text(SOLVER)
    Path("factor").write_text("2")
    Path("runs").touch()


def study(*outputs, constraints=(), **options):
    def read(folder):
        found = json.loads((folder / "out.json").read_text())
        return {name: found[name] for name in outputs}

    arguments = [sys.executable, "-S", "-E", "solver.py", "{{x}}"]
    options = {"keep": "kept", "env": {"HOME_FOLDER": os.getcwd()}} | options
    return ex.Study(ex.command(arguments, read=read, **options), constraints=constraints)


def paid():
    """The solver's runs since the last call."""
    count = len(Path("runs").read_text().split())
    Path("runs").write_text("")
    return count


DESIGNS = {"x": [1.0, 2.0, 3.0, 4.0]}


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"workers": 2, "checkpoint": "work"}])
def test_a_changed_read_costs_one_run(options):
    study("y").evaluate(DESIGNS, **options)
    assert (paid(), len(list(Path("kept").iterdir()))) == (4, 4)
    result = study("y", "z").evaluate(DESIGNS, **options)
    assert (paid(), result.data.z.values.tolist()) == (1, [2, 3, 4, 5])
    assert result.meta["calls"] == 1


def test_a_change_that_no_hash_sees_is_found_by_that_run():
    same = study("y")
    same.evaluate(DESIGNS)
    same.evaluate({"x": [1.0]})
    Path("factor").write_text("10")
    with pytest.warns(UserWarning, match="not used again"):
        assert same.evaluate({"x": [3.0]}).data.y.values.tolist() == [30]
    assert study("y").evaluate(DESIGNS).data.y.values.tolist() == [10, 20, 30, 40]


def test_a_changed_script_uses_no_old_folder():
    study("y").evaluate(DESIGNS)
    Path("solver.py").write_text(SOLVER.replace("factor * x", "factor * x if x < 2 else 0"))
    assert study("y").evaluate(DESIGNS).data.y.values.tolist() == [2, 0, 0, 0]


def test_identical_rows_are_separate_runs():
    study("y").evaluate({"x": [1.0, 1.0]})
    assert paid() == 2


def test_a_mistake_in_read_loses_no_run_and_costs_none():
    with pytest.raises(ex.ExplorerError, match="KeyError"):
        study("typo").model(x=1.0)
    assert (study("y").model(x=1.0), paid()) == ({"y": 2}, 2)
    with pytest.raises(ex.ExplorerError, match=r"(?s)KeyError.*kept as"):
        study("typo").model(x=1.0)
    assert paid() == 0


def test_a_busy_licence_is_tried_again_and_its_folder_is_never_reused():
    Path("busy").touch()
    assert study("y", retries=1).evaluate({"x": [1.0]}).data.y.values.tolist() == [2]
    assert paid() == 2
    assert (study("z").model(x=1.0), paid()) == ({"z": 2}, 1)


def test_an_array_output_is_limited_in_every_element():
    result = study("stress", constraints="stress <= 7", keep=None).evaluate({"x": [2.0, 3.0]})
    np.testing.assert_array_equal(result.data.stress, [[2, 4, 6], [3, 6, 9]])
    assert result.data.feasible.values.tolist() == [True, False]


def test_keep_may_not_lie_in_a_folder_that_is_copied():
    Path("data").mkdir()
    with pytest.raises(ex.ExplorerError, match="cannot lie inside"):
        study("y", files=["data"], keep="data/kept")


def test_a_record_of_format_1_is_understood_and_one_cut_short_is_not():
    study("y").evaluate({"x": [1.0, 2.0, 3.0]})
    records = sorted(Path("kept").glob("*/explorer-run.json"), key=lambda p: p.stat().st_mtime_ns)
    for x, record in enumerate(records, 1):
        text = f'{{"format": 1, "inputs": {{"x": {x}.0}}, "time": {x}, "finished": true}}'
        record.write_text(text if x < 3 else text[:30])
    paid()
    assert study("z").evaluate({"x": [1.0, 2.0, 3.0]}).data.z.values.tolist() == [2, 3, 4]
    assert Path("runs").read_text().split() == ["1.0", "3.0"]
