import contextlib
import json
import os
import re
import signal
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cloudpickle
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import explorer as ex
from explorer.external.placeholders import number_text
from tests.engine.processes import wait_for

PYTHON = [sys.executable, "-S", "-E"]
DOUBLE = """import sys
x = float(open("input.txt").read())
if x < 0:
    print("iteration\\n" * 5000 + "diverged")
    sys.exit("negative pivot")
print("****" if x == 0 else 2 * x)
"""


def printed(folder):
    return {"y": float((folder / "stdout.txt").read_text())}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    for name in ("work", "scratch"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    Path("double.py").write_text(DOUBLE)
    return tmp_path / "scratch"


def double(**options):
    return ex.command([*PYTHON, "double.py"], **({"template": "{{x}}", "read": printed} | options))


def received(arguments, inputs, **options):
    """The arguments, standard input and input file that the solver got."""
    seen = {}

    def read(folder):
        seen["arguments"], seen["stdin"] = json.loads((folder / "stdout.txt").read_text())
        seen["files"] = {path.name: path.read_bytes() for path in folder.iterdir()}
        return {"y": 1}

    code = "import sys, json; print(json.dumps([sys.argv[1:], sys.stdin.read()]))"
    ex.command([*PYTHON, "-c", code, *arguments], read=read, **options)(**inputs)
    return seen


def test_numbers_reach_the_solver_with_every_digit():
    result = ex.Study(double(), {"x": ex.Real(0.1, 1)}).sample(4)
    assert result.data.y.values.tolist() == (2 * result.data.x.values).tolist()


def test_the_inputs_are_those_that_are_named_and_defaults_may_have_units():
    model = ex.command(
        [*PYTHON, "-c", "print({{a}} + {{ b }})"],
        template="{{c}} {{a}}",
        read=printed,
        defaults={"b": "2 cm", "c": "steel"},
        units={"a": "mm", "b": "mm"},
    )
    assert (model.inputs, dict(model.defaults)) == (("a", "b", "c"), {"b": 20, "c": "steel"})
    assert model(a="1 cm") == {"y": 30}


def test_a_label_is_one_argument_that_nothing_interprets_and_stdin_is_empty():
    label = "a b; $(echo no) `x` * 'q' \\1 {{n}} double.py"
    seen = received(["{{label}}", "--n={{n}}", "{{v}}"], {"label": label, "n": 3, "v": [0.5, 2.0]})
    assert (seen["arguments"], seen["stdin"]) == ([label, "--n=3", "0.5", "2.0"], "")


def test_a_template_file_keeps_its_own_braces_dollars_bytes_and_line_ends():
    Path("deck.inp").write_bytes(b"$x ${x} {x} {{1,2},{3}} {{{x}}} \xb5 {{x:8.3f}} {{v}}\r\n")
    seen = received(["deck.inp"], {"x": 0.5, "v": [1, 2]}, template="deck.inp")
    assert seen["files"]["deck.inp"] == b"$x ${x} {x} {{1,2},{3}} {0.5} \xb5    0.500 1 2\r\n"
    assert seen["arguments"] == ["deck.inp"]


def test_other_markers_leave_double_braces_to_the_solver():
    seen = received([], {"x": 2}, template="{{x}} <<x>>", markers=("<<", ">>"))
    assert seen["files"]["input.txt"] == b"{{x}} 2"


@pytest.mark.skipif(os.name != "posix", reason="needs a script that is executable")
def test_relative_paths_work_from_the_scratch_folder_and_after_a_change_of_folder(monkeypatch):
    Path("data").mkdir()
    for name, text in {"data/a": "1", "b": "2", "c": "3"}.items():
        Path(name).write_text(text)
    Path("run").write_text('#!/bin/sh\ncat data/a "$1" "${2#*=}"; echo "$3$DIGIT"\n')
    Path("run").chmod(0o755)
    arguments = ["./run", "b", "--mesh=c", "{{x}}"]
    model = ex.command(arguments, files=["data"], env={"DIGIT": "5"}, read=printed)
    monkeypatch.chdir("data")
    assert model(x=4) == {"y": 12345}


def test_a_failure_costs_one_design_and_shows_the_end_of_the_output(scratch):
    result = ex.Study(double()).evaluate({"x": [1, -1, 0, 2]})
    assert result.data.status.values.tolist() == [1, 3, 3, 1]
    exited, unreadable = result.failures["message"]
    assert re.search(
        r"exit status 1\nstderr: negative pivot\nstdout: \.\.\..*diverged$", exited, re.S
    )
    assert len(exited) < 1000
    assert re.search(r"cannot read the solver's output \(ValueError.*\nstdout: \*{4}", unreadable)
    assert list(scratch.iterdir()) == []


@pytest.mark.parametrize("value", [float("nan"), None, "1.5"])
def test_an_output_that_is_no_number_fails_with_the_solvers_output(value):
    with pytest.raises(ex.ExplorerError, match=r"not a finite number\nstdout: 2\.0"):
        double(read=lambda folder: {"y": value})(x=1)


def test_only_the_folders_of_failed_designs_are_kept(scratch):
    result = ex.Study(double(keep_failed="failed")).evaluate({"x": [1, -1]})
    (kept,) = Path("failed").iterdir()
    assert (kept / "input.txt").read_text() == "-1"
    assert kept.name in result.failures["message"][0]
    assert list(scratch.iterdir()) == []


def test_an_output_file_left_from_a_run_by_hand_is_never_shared_silently():
    Path("out").write_text("stale")
    arguments = [*PYTHON, "-c", "import sys; open(sys.argv[1], 'w').write('{{x}}')", "out"]

    def read(folder):
        return {"y": float((folder / "out").read_text())}

    assert ex.command(arguments, read=read, writes=["out"])(x=1) == {"y": 1}
    assert Path("out").read_text() == "stale"
    with pytest.raises(ex.ExplorerError, match="writes="):
        ex.command(arguments, read=read)(x=1)


def test_a_pickled_copy_runs_designs_side_by_side():
    model = cloudpickle.loads(cloudpickle.dumps(double(read=lambda folder: printed(folder))))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda x: model(x=x)["y"], range(1, 9))) == list(range(2, 18, 2))


@pytest.mark.skipif(os.name != "posix", reason="process groups")
def test_the_solver_stays_in_the_callers_process_group():
    model = ex.command([*PYTHON, "-c", "import os; print(os.getpgrp())", "{{x}}"], read=printed)
    assert model(x=1) == {"y": os.getpgrp()}


@pytest.mark.parametrize("changed", ["solver", "double.py", "data/mesh"])
def test_the_fingerprint_follows_the_contents_of_every_file(changed):
    Path("data").mkdir()
    for name in ("solver", "data/mesh"):
        Path(name).write_text("a")
    Path("solver").chmod(0o755)
    solver = ex.command(["./solver", "double.py", "{{x}}"], files=["data"], read=printed).function
    before = solver.fingerprint()
    os.utime(changed, (1, 1))
    assert solver.fingerprint() == before
    Path(changed).write_text("b")
    assert solver.fingerprint() != before


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (["no-such-solver", "{{x}}"], {}, "cannot find the program 'no-such-solver'"),
        (["double.py", "{{x}}"], {}, "not executable"),
        ("solver {{x}}", {}, "needs a list"),
        (["{{x}}"], {}, "cannot depend on an input"),
        ([*PYTHON, "{x}"], {}, "as in {{width}}"),
        (PYTHON, {"template": "{{h/2}}"}, "{{h/2}} is an expression"),
        (PYTHON, {"template": "{{h}}\n{{ sqrt(h) :.3f}}"}, "as in {{h}}"),
        ([*PYTHON, "{{b}}", "{{-h}}"], {}, "{{-h}} is an expression"),
        ([*PYTHON, "{{lambda}}"], {}, "cannot name an input"),
        ([*PYTHON, "{{width}}"], {"defaults": {"widht": 1}}, "did you mean 'width'?"),
        (PYTHON, {"template": "none.inp"}, "cannot read the template none.inp"),
        (PYTHON, {"template": "{{x}}", "input_file": "../x"}, "in the scratch folder"),
        ([*PYTHON, "{{x}}"], {"files": ["none.msh"]}, "there is no file none.msh"),
        ([*PYTHON, "{{x}}"], {"vectorized": True}, "one design at a time"),
        ([*PYTHON, "{{x}}"], {"unit": {}}, "did you mean 'units'?"),
    ],
)
def test_a_mistake_is_refused_before_any_run(arguments, options, message):
    with pytest.raises(ex.ExplorerError, match=re.escape(message)):
        ex.command(arguments, read=printed, **options)


def test_a_solver_that_reads_20_characters_gets_the_whole_number():
    code = "print(float(open('input.txt').read()[:20]))"
    model = ex.command([*PYTHON, "-c", code], template="{{density}}", read=printed)
    assert model(density=7.822984876576811e-09) == {"y": 7.822984876576811e-09}


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_number_fits_20_characters_and_keeps_13_digits(number):
    text = number_text(number)
    assert len(text) <= 20
    assert json.loads(text) == pytest.approx(number, rel=1e-12, abs=0)


@pytest.mark.parametrize("status", [0, 201])
def test_the_summary_of_a_failure_has_the_solvers_error_line(status):
    Path("solver.py").write_text(f"""
print("This program comes with ABSOLUTELY NO WARRANTY\\n" * 30 + " relative error: 1.0e-3")
print(" *ERROR in e_c3d: nonpositive jacobian\\n        determinant in element 5\\n")
print("closing files\\n" * 100)
raise SystemExit({status})
""")
    model = ex.command([*PYTHON, "solver.py", "{{x}}"], read=printed, keep_failed="failed")
    with pytest.raises(ex.ExplorerError) as caught:
        model(x=1)
    assert (
        "*ERROR in e_c3d: nonpositive jacobian determinant in element 5" in str(caught.value)[:150]
    )


def test_a_folder_with_a_forward_slash_is_one_on_windows_too(monkeypatch):
    Path("meshes/fine").mkdir(parents=True)
    wanted = str(Path("meshes/fine").absolute())
    with monkeypatch.context() as patch:
        patch.setattr(os, "sep", "\\")
        model = ex.command([*PYTHON, "meshes/fine", "{{x}}"], read=printed)
    assert wanted in model.function.arguments


def test_infinity_is_a_number_but_an_empty_array_is_none():
    assert double(read=lambda folder: {"life": float("inf")})(x=1) == {"life": float("inf")}
    with pytest.raises(ex.ExplorerError, match="empty array"):
        double(read=lambda folder: {"stress": []})(x=1)


@pytest.mark.skipif(os.name != "posix", reason="signals")
def test_ctrl_c_ends_what_the_solver_has_started():
    script = f'sleep 60 & echo $! > "{os.getcwd()}/pid"; sleep 0.2; kill -USR1 $PPID; wait'
    model = ex.command(["sh", "-c", script, "{{x}}"], read=printed)
    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            model(x=1)
    finally:
        signal.signal(signal.SIGUSR1, before)

    def is_running():
        with contextlib.suppress(psutil.NoSuchProcess):
            return psutil.Process(int(Path("pid").read_text())).status() != psutil.STATUS_ZOMBIE

    wait_for(lambda: not is_running(), seconds=10)
