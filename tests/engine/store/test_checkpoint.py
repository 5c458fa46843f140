import os
import signal
import threading
import time

import numpy as np
import psutil
import pytest
import xarray as xr
from scipy import stats

import explorer as ex
from explorer.engine.store.checkpoint import Log
from explorer.engine.store.fingerprint import fingerprint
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


def test_a_log_that_is_cut_anywhere_keeps_its_whole_records_and_grows_again(tmp_path):
    path = tmp_path / "run" / "log"
    path.parent.mkdir()
    log = Log(path)
    log.append("first")
    first = path.stat().st_size
    log.append("second")
    whole = path.read_bytes()
    for size in range(len(whole)):
        path.write_bytes(whole[:size])
        log = Log(path)
        kept = log.read()
        assert kept == ["first"][: size >= first]
        log.append("again")
        assert Log(path).read() == [*kept, "again"]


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


def test_a_changed_run_starts_afresh_and_keeps_the_old_work(tmp_path):
    def sample(gain, seed=0):
        study = ex.Study(lambda x: {"y": gain * x}, variables={"x": ex.Real(0, 1)})
        data = study.sample(4, seed=seed, checkpoint=tmp_path).data
        return data.y / data.x, data.x

    _, first = sample(2)
    old = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    with pytest.warns(UserWarning, match="different study"):
        np.testing.assert_allclose(sample(3)[0], 3)
    with pytest.warns(UserWarning, match="different study"):
        assert not sample(2, seed=1)[1].equals(first)
    assert all(path.read_bytes() == contents for path, contents in old.items())


def test_a_case_in_which_everything_failed_is_tried_again(tmp_path, monkeypatch):
    study = ex.Study(lambda x: {"y": x + len(os.environ["LICENCE"])})
    with pytest.raises(ex.ExplorerError, match="LICENCE"):
        study.sweep({"x": [1]}, checkpoint=tmp_path)
    monkeypatch.setenv("LICENCE", "ok")
    assert study.sweep({"x": [1]}, checkpoint=tmp_path).data.y.item() == 3


SOURCE = """
import functools
import numpy as np
GAIN = 2.0
TABLE = {"steel": np.array([1.0, 2.0])}

@functools.cache
def helper(x, power=2):
    return x**power

class Part:
    size = 5
    def __init__(self):
        self.load = 6
    @property
    def area(self):
        return self.size * 7

PART = Part()

def model(x):
    return {"y": [GAIN * helper(x) + t + PART.area for t in TABLE["steel"]][0]}
"""


def model_of(source):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return namespace["model"]


def hash_of(value):
    with fingerprint(ex.Study(lambda x: value)._declaration) as identity:
        return identity


def fingerprint_of(source):
    return hash_of(model_of(source))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("GAIN = 2.0", "GAIN = 2.1"),
        ("1.0, 2.0", "1.0, 2.5"),
        ("power=2", "power=3"),
        ("x**power", "x*power"),
        ("size = 5", "size = 4"),
        ("load = 6", "load = 4"),
        ("* 7", "* 8"),
        ("+ t", "- t"),
    ],
)
def test_the_fingerprint_follows_the_model_into_its_helpers_and_data(old, new):
    assert fingerprint_of(SOURCE.replace(old, new)) != fingerprint_of(SOURCE)


def test_the_fingerprint_ignores_comments_and_what_the_model_does_not_use():
    assert fingerprint_of(f"# a note\n\nUNUSED = area = 1\n{SOURCE}") == fingerprint_of(SOURCE)


def test_the_fingerprint_sees_a_sibling_file_that_is_imported_inside_the_model(
    tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(tmp_path)
    source = "def model(x):\n    import lazy_outer\n    return lazy_outer.f(x)"
    write(tmp_path, lazy_outer="from lazy_inner import f", lazy_inner="f = abs")
    first = fingerprint_of(source)
    write(tmp_path, lazy_inner="f = round")
    assert fingerprint_of(source) != first


@pytest.mark.parametrize("rest", [": given.E", ": getattr(given, 'E')", ", c=given: c.E"])
def test_the_fingerprint_sees_what_a_script_sets_in_a_module(rest, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    write(tmp_path, given="E = 210")
    source = f"import given; given.E = 70; model = lambda x{rest}"
    assert fingerprint_of(source) == fingerprint_of(source)
    assert fingerprint_of(source) != fingerprint_of(source.replace("70", "110"))


def test_a_scipy_distribution_counts_by_its_parameters_alone():
    first = hash_of(stats.weibull_min(2, scale=3))
    stats.norm.rvs()
    assert hash_of(stats.weibull_min(2, scale=3)) == first
    assert hash_of(stats.weibull_min(2, scale=4)) != first


@pytest.mark.parametrize("expression", ["eval('GAIN')", "globals()['GA' + 'IN']", "solve(x)"])
def test_the_fingerprint_sees_a_name_made_at_run_time_and_a_factorised_matrix(expression):
    source = f"""
from scipy import sparse
GAIN = 2.0
solve = sparse.linalg.splu(sparse.csc_array([[GAIN]])).solve
model = lambda x: {expression}
"""
    assert fingerprint_of(source) == fingerprint_of(source)
    assert fingerprint_of(source) != fingerprint_of(source.replace("2.0", "3.0"))


def test_a_new_process_resumes_every_analysis_of_a_model_with_a_cache_and_a_spline(tmp_path):
    write(
        tmp_path,
        script="""
        import pint
        from scipy.interpolate import UnivariateSpline
        import explorer as ex

        curve, units, cache = UnivariateSpline(range(9), range(9)), pint.UnitRegistry(), {}

        def model(x):
            print("called")
            return {"y": cache.setdefault(x, (float(curve(x)) * units.km).m_as("m"))}

        ex.Study(model).sweep({"x": [1, 2]}, checkpoint="work")
        ex.Study(model).sweep({"x": [3]}, checkpoint="other")
        """,
    )
    assert finish(start(tmp_path, "script.py")) == ("called\n" * 3, "")
    assert finish(start(tmp_path, "script.py")) == ("", "")


@pytest.mark.parametrize(
    "statement", ["import edited_law as law", "law = __import__('edited_law')"]
)
def test_a_helper_that_is_edited_during_a_run_is_not_taken_for_the_old_one(
    statement, tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(tmp_path)
    edit = "open(__file__, 'w').write('GAIN = 30')"
    write(tmp_path, edited_law=f"GAIN = 2; {edit}")
    study = ex.Study(model_of(f"def model(x):\n    {statement}\n    return {{'y': law.GAIN * x}}"))
    options = {"timeout": np.inf, "checkpoint": tmp_path / "work"}
    assert study.sweep({"x": [1]}, **options).data.y == 2
    with pytest.warns(UserWarning, match="different study"):
        assert study.sweep({"x": [1]}, **options).data.y == 30
