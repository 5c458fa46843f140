import os
import signal
import threading
import time

import numpy as np
import psutil
import pytest
import xarray as xr

import explorer as ex
from tests.engine.processes import finish, lines_in, start, wait_for, write

ANALYSES = {
    "optimize": {},
    "sample": {"n": 300},
    "sensitivity": {"n": 128},
    "reliability": {"at": {"x": 0.5, "y": 0.6}, "method": "monte-carlo", "n": 400},
}


def counting_study(calls):
    def model(x, y, k):
        calls.append(x)
        if len(calls) == int(os.environ.get("INTERRUPT_AT", 0)):
            raise KeyboardInterrupt
        return {"f": (x - k) ** 2 + np.sin(5 * y), "g": x + y}

    return ex.Study(
        model,
        variables={"x": ex.Real(0, 1), "y": ex.Real(0, 1)},
        cases={"k": [0.2, 0.7]},
        minimize="f",
        constraints=["g <= 1.2"],
        uncertain={"x": ex.Normal(std=0.1)},
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ANALYSES)
def test_an_interrupted_analysis_resumes_inside_a_case_to_the_same_numbers(
    name, tmp_path, monkeypatch
):
    calls = []
    analysis = getattr(counting_study(calls), name)
    unbroken, total = analysis(**ANALYSES[name]), len(calls)
    calls.clear()
    monkeypatch.setenv("INTERRUPT_AT", str(total * 9 // 10))
    with pytest.raises(KeyboardInterrupt):
        analysis(**ANALYSES[name], checkpoint=tmp_path)
    assert "not finished" in str(ex.load(tmp_path))
    before = len(calls)
    resumed = analysis(**ANALYSES[name], checkpoint=tmp_path)
    xr.testing.assert_identical(resumed.data, unbroken.data)
    xr.testing.assert_identical(resumed.history, unbroken.history)
    assert len(calls) - before < total / 2
    calls.clear()
    xr.testing.assert_identical(analysis(**ANALYSES[name], checkpoint=tmp_path).data, unbroken.data)
    assert calls == []
    xr.testing.assert_identical(ex.load(tmp_path).data, unbroken.data)


SCRIPT = """
import os, sys, time
import explorer as ex

def model(x, y):
    time.sleep(float(os.environ["PAUSE"]))
    with open("calls", "a") as file:
        file.write(f"{os.getpid()}\\n")
    return {"f": abs(x - 0.3) + (y - 0.6) ** 2 + len({"a", "b"} & {"b"})}

study = ex.Study(model, variables={"x": ex.Real(0, 1), "y": ex.Real(0, 1)}, minimize="f")
workers, checkpoint = int(sys.argv[1]), sys.argv[2]
study.optimize(budget=300, workers=workers, checkpoint=checkpoint).save(f"{checkpoint}.nc")
"""


@pytest.mark.slow
def test_a_run_on_workers_that_is_killed_resumes_in_one_process(tmp_path):
    write(tmp_path, script=SCRIPT)
    calls = tmp_path / "calls"
    quick, slow = (os.environ | {"PAUSE": pause} for pause in ("0", "0.03"))
    finish(start(tmp_path, "script.py", 1, "unbroken", env=quick))
    total = len(lines_in(calls))
    calls.unlink()

    run = start(tmp_path, "script.py", 2, "work", env=slow)
    wait_for(lambda: len(lines_in(calls)) > total / 2)
    with pytest.raises(ex.ExplorerError, match="another run is using"):
        ex.Study(lambda x: {"y": x}).sweep({"x": [1]}, checkpoint=tmp_path / "work")
    children = psutil.Process(run.pid).children(recursive=True)
    run.send_signal(signal.SIGKILL)
    run.communicate(timeout=30)  # the pipes close only once the model's processes are gone too
    assert len(children) >= 2
    calls.unlink()

    finish(start(tmp_path, "script.py", 1, "work", env=quick))
    assert len(lines_in(calls)) < total * 0.7
    resumed, unbroken = (ex.load(tmp_path / f"{name}.nc") for name in ("work", "unbroken"))
    xr.testing.assert_identical(resumed.data, unbroken.data)
    xr.testing.assert_identical(resumed.history, unbroken.history)


@pytest.mark.slow
def test_a_full_disk_is_a_clear_error_that_spoils_nothing(tmp_path):
    write(
        tmp_path,
        script="""
        import resource, signal
        import explorer as ex

        study = ex.Study(lambda x: {"y": x * x}, variables={"x": ex.Real(0, 1)})
        study.sample(3).save("old.nc")
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (6000, -1))
        for attempt in (lambda: study.sample(4000, checkpoint="work"), lambda: study.sample(4000).save("old.nc")):
            try:
                attempt()
            except ex.ExplorerError as error:
                print(error)
        resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
        print(study.sample(4000, checkpoint="work").data.identical(study.sample(4000).data))
        """,  # noqa: E501
    )
    out, err = finish(start(tmp_path, "script.py"))
    checkpoint, save, same = out.splitlines()
    assert "the same call resumes" in checkpoint
    assert save.startswith("cannot write")
    assert (same, err) == ("True", "")
    assert ex.load(tmp_path / "old.nc").data.sizes["sample"] == 3
    assert not list(tmp_path.rglob("*.partial*"))


def test_the_partial_cube_opens_while_the_run_goes_on(tmp_path):
    def model(x):
        while x == 30 and not (tmp_path / "go").exists():
            time.sleep(0.02)
        return {"y": 2 * x}

    def partial_status():
        try:
            return ex.load(tmp_path / "work").data.status.values.tolist()
        except (ex.ExplorerError, AttributeError):
            return []

    options = {"checkpoint": tmp_path / "work"}
    run = threading.Thread(target=ex.Study(model).sweep, args=[{"x": range(31)}], kwargs=options)
    run.start()
    try:
        wait_for(lambda: 1 in partial_status())
        assert partial_status()[-1] == 0
    finally:
        (tmp_path / "go").touch()
        run.join()
    assert partial_status() == [1] * 31


def test_a_case_in_which_everything_failed_is_tried_again(tmp_path, monkeypatch):
    study = ex.Study(lambda x: {"y": x + len(os.environ["LICENCE"])})
    for _ in range(3):
        with pytest.raises(ex.ExplorerError, match="LICENCE"):
            study.sweep({"x": [1]}, checkpoint=tmp_path)
    monkeypatch.setenv("LICENCE", "ok")
    assert study.sweep({"x": [1]}, checkpoint=tmp_path).data.y.item() == 3
