import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import UnivariateSpline

import explorer as ex
from explorer.engine.store.fingerprint import fingerprint
from tests.engine.processes import finish, start, write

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
    with fingerprint(ex.Study(lambda x: value)._declaration) as found:
        return found.model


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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [("GAIN = 2.0", "GAIN = 2.1", "GAIN"), ("x**power", "x*power", "the code of helper")],
)
def test_a_changed_model_starts_afresh_and_the_warning_says_what_changed(old, new, named, tmp_path):
    def sweep(source, **options):
        return ex.Study(model_of(source)).sweep({"x": [3]}, **options).data.y.item()

    assert sweep(SOURCE, checkpoint=tmp_path) == 2 * 9 + 1 + 35
    changed = SOURCE.replace(old, new)
    with pytest.warns(UserWarning, match=f"What has changed: {named}[.]"):
        assert sweep(changed, checkpoint=tmp_path) == sweep(changed)
    assert len(list(tmp_path.glob("*/runs.jsonl"))) == 2


def test_a_models_fingerprint_holds_nothing_of_explorers_own_code(monkeypatch):
    source = """
import explorer as ex
model = ex.model(lambda x: {"y": ex.Real(0, x).high}, valid={"x": ex.Real(0, 9)})
"""
    first = fingerprint_of(source)
    monkeypatch.setattr(ex, "__version__", "99.0")
    monkeypatch.setattr("pathlib.Path.read_bytes", lambda path: b"upgraded")
    assert fingerprint_of(source) == first
    assert fingerprint_of(source.replace("0, 9", "0, 8")) != first


class Lookalike:
    """Its members have names that mean something in other classes."""

    def __init__(self, size):
        self.size, self.ext = size, ".inp"

    def fingerprint(self, number):
        return number

    get_knots = get_coeffs = fingerprint


class Settings(dict):
    __getattr__ = dict.__getitem__


class LockedSettings(Settings):
    def __reduce_ex__(self, protocol):
        raise TypeError("it holds a lock")

    def __init__(self, size):
        vars(self)["size"] = size


class ScaledSpline(UnivariateSpline):
    def __init__(self, size):
        super().__init__(range(6), range(6))
        self.size = size


@pytest.mark.parametrize("kind", [Lookalike, Settings, LockedSettings, ScaledSpline])
def test_an_object_counts_by_its_data_whatever_its_members_are_called(kind):
    assert hash_of(kind(size=1)) == hash_of(kind(size=1)) != hash_of(kind(size=2))


def test_a_model_may_return_a_dict_whose_keys_are_attributes():
    assert ex.Study(lambda x: Settings(y=2 * x)).sweep({"x": [3]}).data.y.item() == 6
