import asyncio
import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from unittest import mock

import numpy as np
import psutil
import pytest
import xarray as xr

import explorer as ex
from explorer.cli import study_files
from tests.engine.processes import (
    finish,
    lines_in,
    start,
    wait_for,
    write,
)
from tests.studies.paper_plate import PAPER_PLATE

pytestmark = pytest.mark.slow


def assert_same(first, second):
    xr.testing.assert_identical(first.data, second.data)
    xr.testing.assert_identical(first.history, second.history)
    assert first.failures.equals(second.failures)


def test_a_grid_of_cases_gives_the_same_cube_on_two_workers_and_nothing_is_left_running():
    study = PAPER_PLATE.replace(cases={"speed": [1.0, 1.1, 1.2], "cam_angle": [40, 45]})
    before = set(psutil.Process().children(recursive=True))
    on_workers = study.optimize(workers=2)
    assert set(psutil.Process().children(recursive=True)) <= before
    assert on_workers.data.mass.dims == ("speed", "cam_angle")
    assert_same(on_workers, study.optimize())


def test_one_optimization_of_a_slow_model_uses_every_worker_and_repeats_no_design(tmp_path):
    log = tmp_path / "calls"

    def model(x, y, pause):
        time.sleep(pause)
        with log.open("a") as file:
            file.write(f"{os.getpid()}\n")
        return {"f": (x - 0.3) ** 2 + abs(y), "g": 1 / (x < 0.9)}

    variables = {"x": ex.Real(0, 1), "y": ex.Real(-1, 1)}
    study = ex.Study(model, variables=variables, fixed={"pause": 0.02}, minimize="f")
    on_workers = study.optimize(budget=120, workers=3)
    assert len(set(lines_in(log)) - {str(os.getpid())}) == 3
    assert len(lines_in(log)) == on_workers.data.evaluations
    alone = study.replace(fixed={"pause": 0}).optimize(budget=120)
    xr.testing.assert_equal(on_workers.data, alone.data)
    assert on_workers.failures.equals(alone.failures)


def test_replies_that_are_slow_to_arrive_are_waited_for(monkeypatch):
    from distributed import Client

    gather = Client._gather_remote

    async def slowly(*arguments):
        await asyncio.sleep(0.7)
        return await gather(*arguments)

    monkeypatch.setattr(Client, "_gather_remote", slowly)
    result = ex.Study(lambda x: {"y": 2 * x}).sweep({"x": [1, 2]}, workers=2)
    assert result.data.y.values.tolist() == [2, 4]


def test_a_local_cluster_listens_on_loopback_only():
    def model(x):
        sockets = psutil.Process(os.getppid()).net_connections()
        hosts = [each.laddr.ip for each in sockets if each.status == "LISTEN"]
        return {"listening": len(hosts), "elsewhere": sum(host != "127.0.0.1" for host in hosts)}

    data = ex.Study(model).sweep({"x": [0]}, workers=2).data
    assert data.listening > 0
    assert data.elsewhere == 0


def fragile(x):
    if np.any(x == 3):
        ctypes.string_at(0)
    if np.any(x == 5):
        os._exit(7)
    if np.any(x == 8):
        time.sleep(600)
    return {"y": 2 * x}


@pytest.mark.parametrize(("vectorized", "workers"), [(False, 2), (True, 1)])
def test_a_segfault_an_exit_or_a_hang_costs_only_that_design(vectorized, workers):
    study = ex.Study(ex.model(fragile, vectorized=vectorized))
    result = study.sweep({"x": range(9)}, workers=workers, timeout=1.5)
    assert result.data.y.fillna(-1).values.tolist() == [0, 2, 4, -1, 8, -1, 12, 14, -1]
    segfault, exit_status, hang = result.failures.message
    assert "Segmentation fault" in segfault
    assert "status 7" in exit_status
    assert "timed out after 1.5 s" in hang


def test_a_crash_inside_a_whole_case_costs_only_that_design():
    study = ex.Study(lambda x, k: fragile(x * k), cases={"k": [1, 2]})
    result = study.sweep({"x": [1, 3]}, timeout=np.inf)
    assert result.data.status.values.tolist() == [[1, 3], [1, 1]]


def test_a_time_out_also_stops_what_the_model_started(tmp_path):
    def model(x):
        if x:
            solver = subprocess.Popen(["sleep", "600"])
            (tmp_path / "pid").write_text(str(solver.pid))
            solver.wait()
        return {"y": x}

    ex.Study(model).sweep({"x": [0, 1]}, timeout=1)
    pid = int((tmp_path / "pid").read_text())
    wait_for(lambda: not psutil.pid_exists(pid) or psutil.Process(pid).status() == "zombie", 5)


def test_a_model_process_that_is_killed_once_costs_nothing(tmp_path):
    def model(x):
        if x == 4 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return {"y": x}

    result = ex.Study(model).sweep({"x": range(9)}, timeout=np.inf)
    assert (tmp_path / "killed").exists()
    assert result.data.y.values.tolist() == list(range(9))


def test_an_error_in_a_models_process_names_the_users_file():
    with pytest.raises(ex.ExplorerError, match=r"AttributeError.*\(test_workers.py, line"):
        ex.Study(lambda x: {"y": x.missing}).sweep({"x": [1]}, timeout=np.inf)


def test_a_model_that_cannot_travel_is_refused_in_one_sentence():
    numbers = (n for n in range(9))
    with pytest.raises(ex.ExplorerError, match="cannot be sent to another process"):
        ex.Study(lambda x: {"y": next(numbers)}).sweep({"x": [1]}, workers=2)


def test_a_script_without_a_main_guard_runs_once_and_quietly(tmp_path):
    write(
        tmp_path,
        script="""
        import explorer as ex
        print("top level")
        result = ex.Study(lambda x: {"y": x * x}).sweep({"x": [1, 2, 3]}, workers=2)
        print(result.data.y.values.tolist())
        """,
    )
    assert finish(start(tmp_path, "script.py")) == ("top level\n[1.0, 4.0, 9.0]\n", "")


def test_the_users_modules_are_one_and_the_same_in_a_models_process(tmp_path):
    write(
        tmp_path,
        legacy="import cyclic\nx = 0\ndef doubled(): return cyclic.GAIN * x",
        cyclic="import legacy\nGAIN = 2",
        settings="x = 0",
        lazy="import settings\ndef tripled(): return 3 * settings.x",
        laws="def square(x): return x * x\ndef cube(x): return x**3",
        plugin_1="from laws import cube",
        script="""
        import importlib, multiprocessing
        import explorer as ex
        import legacy, settings
        from laws import square

        def half(x):
            return x / 2

        def model(x, n=1):
            import lazy
            legacy.x = settings.x = x
            with multiprocessing.get_context("fork").Pool(1) as pool:
                pooled = {"c": pool.apply(half, [x]), "d": pool.apply(square, [x])}
            cube = importlib.import_module(f"plugin_{n}").cube
            return {"a": legacy.doubled(), "b": lazy.tripled(), **pooled, "e": cube(x)}

        data = ex.Study(model).sweep({"x": [5]}, timeout=60).data
        print([data[name].item() for name in "abcde"])
        """,
    )
    assert finish(start(tmp_path, "script.py"))[0] == "[10.0, 15.0, 2.5, 25.0, 125.0]\n"


def test_a_model_that_hangs_in_compiled_code_does_not_outlive_a_killed_run(tmp_path):
    write(
        tmp_path,
        script="""
        import ctypes
        import explorer as ex

        def model(x):
            open("began", "w").close()
            ctypes.PyDLL(None).sleep(60)  # keeps the interpreter's lock

        ex.Study(model).sweep({"x": [1]}, timeout=600)
        """,
    )
    run = start(tmp_path, "script.py")
    wait_for((tmp_path / "began").exists)
    run.kill()
    run.communicate(timeout=20)  # the pipes close only once the model's process is gone too
    assert run.returncode == -signal.SIGKILL


@pytest.fixture
def separate_cluster(tmp_path_factory):
    """A scheduler and two workers, as processes in an empty folder."""
    from distributed import Client

    folder = tmp_path_factory.mktemp("cluster")
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    common = [*private, "--scheduler-file", "scheduler.json"]
    worker = ["worker", "--no-nanny", "--nthreads", "1"]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *role, *common], cwd=folder, stderr=subprocess.DEVNULL
        )
        for role in (["scheduler", "--port", "0"], worker, worker)
    ]
    try:
        wait_for((folder / "scheduler.json").exists)
        with Client(scheduler_file=folder / "scheduler.json", set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
            yield client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_separate_cluster_that_cannot_import_the_study_and_loses_a_worker(
    separate_cluster, tmp_path, monkeypatch
):
    client, workers = separate_cluster
    log, folder = tmp_path / "calls", tmp_path / "study"
    folder.mkdir()
    write(
        folder,
        far_helper="""
        import functools
        SCALE = 1

        @functools.cache
        def scaled(x):
            return SCALE * x
        """,
        far_lazy="OFFSET = 0.25",
        far_native="""
        import ctypes
        LIBRARY = ctypes.CDLL(None)
        GAIN = 1

        def absolute(n):
            return GAIN * LIBRARY.abs(n)
        """,
        far_study=f"""
        import os, time
        import explorer as ex
        import far_helper, far_native
        far_helper.SCALE, far_native.GAIN = 3, 2

        def model(x, k, pause=0):
            import far_lazy
            time.sleep(pause)
            with open({str(log)!r}, "a") as file:
                file.write(f"{{os.getppid()}}\\n")
            return {{"y": (far_helper.scaled(x) - far_native.absolute(k)) ** 2 + far_lazy.OFFSET}}

        variables = {{"x": ex.Real(0, 2)}}
        study = ex.Study(model, variables=variables, cases={{"k": [-1, -2]}}, minimize="y")
        """,
    )
    monkeypatch.setattr(sys, "path", list(sys.path))
    study = study_files.load(str(folder / "far_study.py")).study
    alone = study.optimize()
    np.testing.assert_allclose(alone.data.x, [2 / 3, 4 / 3], rtol=1e-4)
    address = client.scheduler.address
    finish(
        start(tmp_path, "-m", "explorer", "run", folder / "far_study.py", "--scheduler", address)
    )
    saved = ex.load(tmp_path / "results/far_study/optimum.nc")
    xr.testing.assert_identical(saved.data, alone.data)
    xr.testing.assert_identical(saved.history, alone.history)
    assert saved.failures.equals(alone.failures)

    sys.path.remove(str(folder))  # now not even the model's processes can find the files
    assert_same(study.optimize(client=client), alone)

    def kill_a_busy_worker():
        wait_for(lambda: lines_in(log).count(str(workers[0].pid)) > 2)
        workers[0].kill()

    log.unlink()
    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    after_loss = study.replace(fixed={"pause": 0.03}).sample(32, client=client)
    killer.join()
    assert workers[0].wait(5) == -signal.SIGKILL
    xr.testing.assert_equal(after_loss.data, study.sample(32).data)
    assert client.status == "running"


@pytest.mark.parametrize("calls_that_work", [0, 1])
def test_a_scheduler_that_is_lost_while_the_model_is_sent_gives_our_error(calls_that_work):
    from distributed.comm import CommClosedError

    client = mock.Mock(status="running", asynchronous=False)
    client.run.side_effect = [{"worker": False}] * calls_that_work + [CommClosedError("closed")]
    with pytest.raises(ex.ExplorerError, match=r"the cluster failed.*repeat this call"):
        ex.Study(lambda x: {"y": x}).sweep({"x": [1]}, client=client)
