"""The model's process on other platforms, with Linux standing in for them."""

import math
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

import explorer as ex
from explorer.engine import memory
from tests.engine.processes import wait_for


def test_a_model_sees_the_scripts_arguments_may_print_anything_and_ignores_ctrl_c(monkeypatch):
    def model(x):
        print("σ = 5 MPa")
        os.kill(os.getpid(), signal.SIGINT)
        return {"same": sys.argv == ["study.py", "--fine"]}

    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    monkeypatch.setattr(sys, "argv", ["study.py", "--fine"])
    assert ex.Study(model).sweep({"x": [1]}, timeout=60).data.same == 1


def test_a_clock_that_does_not_tick_divides_nothing_by_zero(monkeypatch):
    monkeypatch.setattr(time, "perf_counter", lambda: 1.0)
    study = ex.Study(lambda x, k: {"y": k * x}, cases={"k": [1, 2, 3]})
    assert study.sweep({"x": [2]}, timeout=math.inf).data.y.values.tolist() == [[2], [4], [6]]


@pytest.mark.slow
@pytest.mark.parametrize("windows", [False, True])
def test_a_time_out_ends_a_solver_that_has_left_the_process_group(windows, tmp_path, monkeypatch):
    def model(x):
        if x:
            solver = subprocess.Popen(["sleep", "600"], start_new_session=True)
            (tmp_path / "pid").write_text(str(solver.pid))
            solver.wait()
        return {"y": x}

    started, popen = [], subprocess.Popen

    def windows_popen(arguments, creationflags=0, **options):
        started.append(creationflags)
        return popen(arguments, start_new_session=True, **options)

    if windows:
        monkeypatch.setattr("explorer.engine.workers.model_process.on_windows", lambda: True)
        monkeypatch.setattr(subprocess, "Popen", windows_popen)
        monkeypatch.delattr(os, "killpg")
    ex.Study(model).sweep({"x": [0, 1]}, timeout=1)
    pid = int((tmp_path / "pid").read_text())
    wait_for(lambda: not psutil.pid_exists(pid) or psutil.Process(pid).status() == "zombie", 5)
    assert started == [0x200] * windows  # CREATE_NEW_PROCESS_GROUP, and no guard


@pytest.mark.parametrize(
    ("membership", "limit_file", "statistics"),
    [
        ("0::/slurm/job/step", "slurm/job/memory.max", "anon 300\nfile 600"),
        ("4:memory:/slurm/job/step", "memory/slurm/job/memory.limit_in_bytes", "total_rss 300"),
    ],
)
def test_a_batch_jobs_memory_limit_counts(
    membership, limit_file, statistics, tmp_path, monkeypatch
):
    limit = tmp_path / limit_file
    limit.parent.mkdir(parents=True)
    limit.write_text("1000\n")
    limit.with_name("memory.stat").write_text(statistics)
    (tmp_path / "cgroup").write_text(f"1:cpu:/\n{membership}\n")
    monkeypatch.setattr(memory, "_MEMBERSHIPS", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path)
    assert memory.free_memory() == 700
