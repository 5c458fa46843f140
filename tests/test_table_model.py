"""ex.surrogate: a model from a table of runs."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import explorer as ex

pytestmark = pytest.mark.filterwarnings("error")
MODULI = {"steel": 210e3, "aluminium": 70e3}
RANGES = {"width": ex.Real(10, 30), "height": ex.Real(20, 60)}


def sag(width, height, modulus=210e3):
    return 4 * 500 * 400**3 / (modulus * width * height**3)


def runs(count=40):
    width, height = np.random.default_rng(0).uniform([10, 20], [30, 60], (count, 2)).T
    width[:2], height[:2] = (10, 30), (20, 60)
    columns = {"width": width, "height": height, "area": width * height, "sag": sag(width, height)}
    return pd.DataFrame(columns)


def notes(result):
    return " ".join(note["text"] for note in result.meta["notes"])


def test_the_optimum_of_a_surrogate_is_the_beam_s_and_says_what_it_is(tmp_path):
    model = ex.surrogate(runs(), ["width", "height"])
    assert model.error.keys() == {"area", "sag"}
    assert max(model.error.values()) < 1e-6
    result = ex.Study(model, RANGES, minimize="area", constraints="sag <= 0.5").optimize()
    assert result.best["height"] == pytest.approx((2 * sag(10, 1)) ** (1 / 3), rel=1e-5)
    assert "The model is a surrogate, fitted to 40 runs" in notes(result)
    assert "far from" not in notes(result)
    assert "surrogate" in str(ex.load(result.save(tmp_path / "best.nc")))


def test_it_is_valid_over_the_table_s_ranges_only():
    model = ex.surrogate(runs(), ["width", "height"], "sag")
    assert dict(model.valid) == RANGES
    assert model(20, 40) == pytest.approx({"sag": sag(20, 40)})
    with pytest.raises(ex.ExplorerError, match="outside the model's valid range"):
        model(width=31, height=40)
    result = ex.Study(model).evaluate({"width": [20, 35], "height": [40, 40]})
    assert result.to_dataframe()["status"].tolist() == ["ok", "failed"]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_a_file_gives_units_and_labels(suffix, tmp_path):
    table = runs()[["width", "height"]].assign(metal=list(MODULI) * 20, run=range(1, 41))
    table["sag"] = sag(table.width, table.height, table.metal.map(MODULI))
    table = table.rename(columns={"width": "Width [mm]", "sag": "sag [mm]"})
    path = tmp_path / f"runs{suffix}"
    (table.to_csv if suffix == ".csv" else table.to_excel)(path, index=False)
    model = ex.surrogate(path, ["width", "height", "metal"])
    assert (model.outputs, model.units["sag"]) == (("sag",), "mm")
    assert model("2 cm", 40, "aluminium")["sag"] == pytest.approx(sag(20, 40, 70e3))
    with pytest.raises(ex.ExplorerError, match="unknown metal 'brass'"):
        model(20, 40, "brass")


def test_a_result_gives_vectors_and_arrays_and_its_failures_are_left_out(tmp_path):
    @ex.model(units={"stress": "MPa"})
    def bars(areas, load=100.0):
        return {
            "stress": load / np.asarray(areas),
            "mass": np.nan if areas[0] > 4.7 else sum(areas),
        }

    result = ex.Study(bars, {"areas": ex.Vector(ex.Real(1, 5), length=3)}).sample(32)
    for source in (result, result.runs, result.save(tmp_path / "runs.nc")):
        model = ex.surrogate(source, "areas")
        assert set(model.outputs) == {"stress", "mass"}
        np.testing.assert_allclose(model([2, 2.5, 4])["stress"], [50, 40, 25])
    assert model.units["stress"] == "MPa"
    assert f"leaves out {len(result.failures)} of the table's rows" in " ".join(model.notes)
    with pytest.raises(ex.ExplorerError, match="outside its range in the table"):
        model([4.8, 2, 2])


def test_repeats_do_not_vouch_for_each_other_and_a_poor_fit_is_said_first():
    table = runs(30).assign(life=np.random.default_rng(1).normal(size=30))
    model = ex.surrogate(pd.concat([table] * 3), ["width", "height"])
    assert model.error["life"] > 0.9
    first = ex.Study(model, RANGES).sample(4).meta["notes"][0]["text"]
    assert "fits life poorly" in first
    assert "more runs" in first


def test_runs_along_a_line_or_on_a_coarse_grid_are_said_to_leave_gaps():
    line = np.linspace(0, 1, 30)
    model = ex.surrogate({"a": line, "b": line**1.1, "y": line}, ["a", "b"])
    assert "far from all of its runs" in " ".join(model.notes)
    study = ex.Study(lambda a, b: {"y": a + b}, {"a": ex.Real(0, 1), "b": ex.Real(0, 1)})
    model = ex.surrogate(study.sweep({"a": [0, 0.5, 1], "b": line[::3]}), ["a", "b"])
    assert "only a few values of a." in " ".join(model.notes)
    assert "far from" not in " ".join(model.notes)


def rough_model():
    table = runs().assign(peak=lambda t: np.maximum(t.width, t.height / 2))
    return ex.surrogate(table, ["width", "height"])


def test_a_design_s_outputs_do_not_depend_on_its_batch():
    model, (width, height) = rough_model(), np.random.default_rng(2).uniform(20, 30, (2, 131))
    together = model(width, height)
    for i in range(0, 131, 13):
        assert model(width[i], height[i]) == {name: each[i] for name, each in together.items()}


@pytest.mark.slow
def test_it_runs_on_workers_and_resumes_from_a_checkpoint(tmp_path):
    study = ex.Study(rough_model(), RANGES)
    result = study.sample(64, workers=2, checkpoint=tmp_path)
    assert result.data.equals(study.sample(64).data)
    assert "surrogate" in notes(result)
    other = ex.surrogate(runs().assign(peak=1.0), ["width", "height"])
    with pytest.warns(UserWarning, match="different"):
        assert (ex.Study(other, RANGES).sample(64, checkpoint=tmp_path).data.peak == 1).all()


@pytest.mark.parametrize(
    ("table", "inputs", "outputs", "message"),
    [
        (runs(), ["widht"], None, "did you mean 'width'"),
        (runs(), "width", "mass", "lacks the output 'mass'"),
        (runs(), "width", "width", "both the inputs and the outputs"),
        (runs(), [], None, "a column's name or a list"),
        (runs(), "width [mm]", None, "without its unit"),
        (runs(4), "width", None, "at least 5"),
        (runs().assign(note="x"), "width", "note", "holds text"),
        (runs().assign(life=np.inf), "width", "life", "infinite"),
        (runs().assign(status="failed"), "width", None, "no row"),
        (runs()[["width"]], "width", None, "no column of finite numbers"),
        ([1, 2], "width", None, "not a list"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(table, inputs, outputs, message):
    with pytest.raises(ex.ExplorerError, match=message):
        ex.surrogate(table, inputs, outputs)


def loaded_rod(std):
    """Its table has loads from 800 to 1200."""
    d, load = np.random.default_rng(0).uniform([8, 800], [14, 1200], (40, 2)).T
    load[:2] = 800, 1200
    model = ex.surrogate({"d": d, "load": load, "stress": 10 * load / d**2}, ["d", "load"])
    uncertain = {"load": ex.Normal(1000, std)}
    return ex.Study(
        model, {"d": ex.Real(9, 13)}, minimize="d", constraints="stress <= 100", uncertain=uncertain
    )


@pytest.mark.parametrize("d", [10.5, 11, 12])
def test_a_load_beyond_the_table_is_no_failure_but_widens_the_interval(d):
    result = loaded_rod(80).reliability({"d": d})
    data, exact = result.data.squeeze(), norm.sf(10 * d**2, 1000, 80)
    assert data.failure_probability == pytest.approx(exact if d < 11 else 0, rel=0.1)
    assert data.failure_probability_low <= exact <= data.failure_probability_high
    assert data.failure_probability_high >= data.failure_probability + 2 * norm.sf(2.5)
    assert "load from 800 to 1200" in notes(result)


def test_a_reliable_design_and_a_sample_need_a_table_that_covers_the_scatter():
    narrow, wide = loaded_rod(45), loaded_rod(80)
    best = narrow.optimize(reliability=0.999).best
    assert best["d"] == pytest.approx(np.sqrt(norm.isf(1e-3, 1000, 45) / 10), rel=1e-3)
    assert wide.sample(64, at={"d": 12}).data.feasible.all()
    with pytest.raises(ex.ExplorerError, match="load from 800 to 1200"):
        wide.optimize(reliability=0.999)
    with pytest.raises(ex.ExplorerError, match="load from 800 to 1200"):
        wide.sample(1000, at={"d": 12})
