import csv
import io
import os
import re
import signal
import sys

import pytest
from typer.testing import CliRunner

import explorer as ex
from explorer.cli import app, study_files, terminal
from explorer.engine.run.choose_workers import plan_run
from explorer.engine.store.checkpoint import Checkpoint
from tests.engine.processes import finish, lines_in, start, wait_for, write
from tests.spreadsheets.tables import BAR, workbook
from tests.studies import paper_plate

pytestmark = pytest.mark.slow

PLATE = paper_plate.__file__


@pytest.fixture
def explorer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return lambda *arguments: CliRunner().invoke(app, list(arguments), catch_exceptions=False)


def test_run_prints_and_saves_the_lightest_cam_plate(explorer, tmp_path):
    run = explorer("run", PLATE)
    assert run.exit_code == 0
    out = tmp_path / "results" / "paper_plate"
    saved = {path.name for path in out.iterdir()}
    assert saved == {"optimum.nc", "sensitivity.nc", "reliability.nc", "report.html"}
    assert ex.load(out / "optimum.nc").best["mass"] == pytest.approx(0.7372477, rel=1e-4)
    assert "0.7372" in run.stdout
    assert "impact_force <= 14.5 N" in run.stdout
    lines = run.stdout.splitlines()
    assert len(lines) <= 40
    assert any(line.split()[:1] == ["thickness"] for line in lines[-12:])


def test_only_chooses_analyses_and_verbose_prints_them_in_full(explorer, tmp_path):
    run = explorer("run", PLATE, "--only", "optimize", "--verbose", "--out", "out")
    assert [path.name for path in (tmp_path / "out").glob("*.nc")] == ["optimum.nc"]
    assert explorer("show", "out").stdout.strip() in run.stdout
    later = explorer("run", PLATE, "--only", "reliability", "--out", "out")
    assert "that of the design in optimum.nc" in later.stderr
    assert ex.load("out/reliability.nc").data.failure_probability.max() == pytest.approx(
        0.5, abs=0.05
    )
    other = explorer("run", PLATE, "--only", "reliability", "--out", "out", "--set", "speed=1")
    assert "default design" in other.stderr


def test_paths_hold_when_the_study_file_changes_folder(explorer, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "in.csv").write_text("x\n3\n")
    write(
        tmp_path,
        moving="""
        import os
        import explorer as ex
        os.chdir("data")
        study = ex.Study(lambda x: {"y": x}, variables={"x": ex.Integer(1, 3)}, minimize="y")
        """,
    )
    assert explorer("evaluate", "moving.py", "in.csv", "--out", "out.csv").exit_code == 0
    os.chdir(tmp_path)
    assert explorer("run", "moving.py", "--workers", "1", "--budget", "9").exit_code == 0
    assert (tmp_path / "out.csv").exists()
    assert (tmp_path / "results/moving/optimum.nc").exists()


def test_a_new_study_runs_and_is_never_overwritten(explorer, tmp_path):
    assert explorer("new", "mine.py").exit_code == 0
    assert (
        explorer(
            "run", "mine.py", "--out", "out", "--set", "length=40 cm", "--only", "optimize"
        ).exit_code
        == 0
    )
    # Sag and aspect bind: 4 F l³/(E w h³) = 2 with h = 4 w.
    height = (8 * 1000 * 400**3 / 210_000) ** (1 / 4)
    assert ex.load(tmp_path / "out/optimum.nc").best["height"] == pytest.approx(height, rel=1e-5)
    again = explorer("new", "mine.py", "--from", "cam_plate")
    assert again.exit_code == 2
    assert "cantilever" in (tmp_path / "mine.py").read_text()


def test_a_target_reliability_is_shown_beside_the_plain_optimum(explorer, tmp_path):
    write(tmp_path, reliable="from tests.studies.paper_plate import study\nreliability = 0.999")
    run = explorer("run", "reliable.py", "--out", "out", "--verbose", "--only", "optimize")
    assert (run.exit_code, run.stderr) == (0, "")
    plain, reliable = run.stdout.split("optimization for a reliability of 99.9%")
    assert "ignores scatter" in plain
    assert "Check by sampling" in reliable
    assert (
        ex.load("out/optimum.nc").best["mass"]
        > ex.load("out/deterministic_optimum.nc").best["mass"]
    )


def test_a_budget_caps_each_analysis(explorer, tmp_path):
    assert explorer("run", PLATE, "--budget", "1000", "--out", "out").exit_code == 0
    counts = [ex.load(path).meta["evaluations"] for path in (tmp_path / "out").glob("*.nc")]
    assert len(counts) == 3
    assert max(counts) <= 1000


def test_no_feasible_design_is_status_1(explorer):
    run = explorer("run", PLATE, "--set", "speed=3", "--workers", "1", "--only", "optimize")
    assert run.exit_code == 1
    assert "no feasible design" in run.stderr


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["run", "cam_plat"], 2, "did you mean 'cam_plate'"),
        (["run", "cam_plate", "--set", "sped=1"], 2, "did you mean 'speed'"),
        (["run", "cam_plate", "--set", "speed"], 2, "NAME=VALUE"),
        (["run", "cam_plate", "--set", "speed=1,5"], 2, "needs a number"),
        (["run", "cam_plate", "--workers", "0"], 2, "at least 1"),
        (["run", "cam_plate", "--out", "empty.py"], 2, "as a folder"),
        (["run", "cam_plate", "--only", "optimise"], 2, "did you mean 'optimize'"),
        (["run", "failing.py", "--only", "reliability"], 2, "needs a study with uncertain"),
        (["show", "empty.py", "--runs", "runs.nc"], 2, "must end in .csv or .xlsx"),
        (["run", "empty.py"], 2, "must define `study"),
        (["run", "typo.py"], 2, "typo.py, line 2: NameError"),
        (["run", "syntax.py"], 2, "SyntaxError"),
        (["run", "failing.py", "--workers", "1"], 1, "every design failed"),
        (["show", "empty.py"], 2, "damaged"),
        (["describe", "cam"], 2, "unknown model"),
        (["evaluate", "cam_plate", "missing.csv"], 2, "missing.csv"),
        (["evaluate", "cam_plate", "missing.csv", "--out", "x.txt"], 2, "must end in"),
    ],
)
def test_a_mistake_gets_a_message_and_no_traceback(explorer, tmp_path, arguments, status, message):
    write(
        tmp_path,
        empty="",
        typo="import explorer as ex\nstudy = Study()",
        syntax="def f(:",
        failing="""
        import explorer as ex
        study = ex.Study(lambda x: {"y": x / 0}, variables={"x": ex.Real(0, 1)}, minimize="y")
        """,
    )
    run = explorer(*arguments)
    assert run.exit_code == status
    assert message in run.stderr
    assert "Traceback" not in run.stderr


def test_debug_shows_the_traceback(explorer):
    run = explorer("run", "cam_plat", "--debug")
    assert run.exit_code == 2
    assert "Traceback" in run.stderr


def test_list_and_describe_show_what_ships(explorer):
    listing = explorer("list").stdout
    assert all(name in listing for name in ("rope_splice", "conveyor_line", "lightest cam plate"))
    rows = [line.split() for line in explorer("describe", "cam_plate").stdout.splitlines()]
    assert ["thickness", "mm", "0.8", "0.05", "to", "20", "plate", "thickness"] in rows


def test_evaluate_writes_nothing_but_the_table_on_standard_output(explorer, tmp_path):
    write(
        tmp_path,
        chatty="""
        import explorer as ex
        print("loading")
        study = ex.Study(lambda x: print("solving") or {"y": 2 * x}, constraints=["y <= 5"])
        """,
    )
    (tmp_path / "designs.csv").write_text("x\n1\n4\n")
    run = explorer("evaluate", "chatty.py", "designs.csv")
    rows = [(float(row["y"]), row["status"]) for row in csv.DictReader(io.StringIO(run.stdout))]
    assert (run.exit_code, rows) == (0, [(2, "ok"), (8, "infeasible")])
    assert explorer("evaluate", "chatty.py", "designs.csv", "--out", "designs.csv").exit_code == 2


def test_set_pins_a_variable_or_a_case_and_moves_a_distribution():
    study = paper_plate.study.replace(
        cases={"speed": [1, 2]}, uncertain={"drag_force": ex.Normal(5, 0.2)}
    )
    study = study_files.with_settings(study, ["width=3", "speed=1.1", "drag_force=6 N"])
    assert study.fixed == {"width": 3, "speed": 1.1, "drag_force": 6}
    assert (list(study.variables), study.cases) == (["thickness", "length"], {})
    assert study.uncertain == {"drag_force": ex.Normal(std=0.2)}


def test_a_cluster_is_planned_only_for_a_slow_study(monkeypatch, tmp_path):
    import time

    monkeypatch.setattr("dask.system.CPU_COUNT", 4)
    slow = ex.Study(lambda x: time.sleep(0.05) or {"y": x}, variables={"x": ex.Real(0, 1)})
    once = Checkpoint(tmp_path / "once")
    assert (plan_run(slow._declaration, once, None, once=True).options, once.computed) == (
        {"workers": 4},
        1,
    )
    assert plan_run(slow._declaration, Checkpoint(tmp_path / "a"), None).options == {"workers": 4}
    assert plan_run(paper_plate.study._declaration, Checkpoint(tmp_path / "b"), None).options == {}


def test_ctrl_c_ends_a_run_quietly_and_the_same_command_resumes_it(tmp_path):
    write(
        tmp_path,
        slow="""
        import os, time
        import explorer as ex

        def model(x):
            time.sleep(float(os.environ["PAUSE"]))
            with open("calls", "a") as file:
                file.write(f"{x}\\n")
            return {"y": (x - 0.3) ** 2}

        study = ex.Study(model, variables={"x": ex.Real(0, 1)}, minimize="y")
        """,
    )
    command, calls = ("-m", "explorer", "run", "slow.py", "--workers", 2), tmp_path / "calls"
    run = start(
        tmp_path,
        *command,
        env=os.environ | {"PAUSE": "0.1"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    wait_for(lambda: len(lines_in(calls)) > 25)
    run.send_signal(signal.SIGINT)
    out, errors = run.communicate(timeout=60)
    assert errors == "interrupted; the same command resumes the run\n"
    # 10,000 runs of a tenth of a second or a little more, on two workers.
    assert re.match(r"One run .* 0\.\d+ s.* 10,000 runs: about \d+ minutes", out)
    assert run.returncode == 130
    first = lines_in(calls)[0]
    calls.unlink()
    finish(start(tmp_path, *command[:-1], 1, env=os.environ | {"PAUSE": "0"}))
    assert lines_in(calls)[0] != first
    assert ex.load(tmp_path / "results/slow/optimum.nc").best["x"] == pytest.approx(0.3, abs=1e-4)


def test_importing_explorer_and_its_help_load_no_heavy_library(tmp_path):
    code = (
        "import sys, explorer.cli, explorer.models; print(*{m.split('.')[0] for m in sys.modules})"
    )
    loaded = set(finish(start(tmp_path, "-c", code))[0].split())
    heavy = {"scipy", "pandas", "xarray", "pymoo", "SALib", "dask", "pint", "matplotlib", "plotly"}
    assert "explorer" in loaded
    assert not loaded & heavy


def test_sheet_chooses_among_several_sheets_of_designs(explorer, tmp_path):
    path = str(workbook(tmp_path, [["width"], [2]], [["width"], [3]]))
    assert "--sheet" in explorer("evaluate", PLATE, path).stderr
    assert explorer("evaluate", PLATE, path, "--sheet", "s2").stdout.splitlines()[1][:4] == "3.0,"
    wrong = explorer("evaluate", PLATE, path, "--sheet", "Rev B")
    assert (wrong.exit_code, "'S1', 'S2'" in wrong.stderr) == (2, True)


def test_redirected_output_is_utf_8_whatever_the_code_page(tmp_path):
    (tmp_path / "in.csv").write_text("width,σ\n2,Сталь 45\n", encoding="utf-8")
    command = ("-m", "explorer", "evaluate", PLATE, "in.csv")
    env = os.environ | {"PYTHONIOENCODING": "cp1252"}
    out, _ = finish(start(tmp_path, *command, env=env, encoding="utf-8"))
    assert next(csv.DictReader(io.StringIO(out)))["σ"] == "Сталь 45"


@pytest.mark.parametrize(("name", "workers"), [("pooled", "2"), ("rev1.2", "1")])
def test_a_model_may_spawn_children_that_import_its_study_file(tmp_path, name, workers):
    text = """
        import multiprocessing
        import explorer as ex

        def square(x):
            return x * x

        def model(x):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                return {"y": pool.apply_async(square, [x]).get(60)}

        study = ex.Study(model, {"x": ex.Integer(3, 3)}, minimize="y")
        """
    write(tmp_path, **{name: text})
    finish(
        start(tmp_path, "-m", "explorer", "run", f"{name}.py", "--workers", workers, "--budget", 1)
    )
    assert ex.load(tmp_path / "results" / name / "optimum.nc").best["y"] == 9


@pytest.mark.parametrize(
    ("platform", "word", "quoted"),
    [
        ("win32", r"C:\parts\cam.py", r"C:\parts\cam.py"),
        ("win32", "my parts\\", r'"my parts\\"'),
        ("win32", "grade=A&B", '"grade=A&B"'),
        ("linux", "mass=620 mg", '"mass=620 mg"'),
        ("linux", "price=5 $", "'price=5 $'"),
    ],
)
def test_a_printed_command_suits_the_platforms_shell(monkeypatch, platform, word, quoted):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        line = terminal.command_line(["run", word])
    assert line == f"run {quoted}"


def test_set_pins_a_catalogues_row_or_a_load_case_and_leaves_a_tolerance():
    study = BAR.replace(
        uncertain={"height": ex.Uniform(tolerance=0.1)}, start={"height": 30, "steel": "S235"}
    )
    study = study_files.with_settings(study, ["steel=007", "load=down", "height=20"])
    row = study.sample(1).to_dataframe().iloc[0]
    assert (row["steel"], row["price"], row["stress_2"]) == ("007", 1.5, 100)
    assert study.uncertain == {"height": ex.Uniform(tolerance=0.1)}


def test_a_slow_models_runs_are_kept_reused_and_written_as_a_table(explorer, tmp_path):
    write(
        tmp_path,
        costly="""
        import time
        import explorer as ex

        def model(a, b):
            time.sleep(0.006)
            with open("calls", "a") as file:
                file.write(f"{a}\\n")
            return {"y": 2 * a + b}

        study = ex.Study(model, dict.fromkeys("ab", ex.Real(0, 1)), minimize="y")
        """,
    )

    def paid(*flags):
        (tmp_path / "calls").unlink(missing_ok=True)
        run = explorer("run", "costly.py", "--budget", "20", "--workers", "1", "--out", "o", *flags)
        assert run.exit_code == 0, run.stderr
        return len(lines_in(tmp_path / "calls")), int(re.search(r"Reused (\d+)", run.stdout)[1])

    first, reused = paid()
    assert (first <= 40, reused) == (True, 0)
    sensitivity = ex.load("o/sensitivity.nc")
    assert sensitivity.data.ST.values.ravel() == pytest.approx([0.8, 0.2], abs=0.01)
    assert sensitivity.data.sample_size > sensitivity.meta["evaluations"]  # the optimizer's too
    assert explorer("show", "o/checkpoint", "--runs", "runs.csv").exit_code == 0
    rows = list(csv.DictReader(lines_in(tmp_path / "runs.csv")))
    assert [float(row["y"]) for row in rows] == [2 * float(r["a"]) + float(r["b"]) for r in rows]
    assert len(rows) == first
    again, reused = paid()
    assert (again <= 1, reused >= first - 1) == (True, True)
    assert paid("--fresh") == (first, 0)
