"""Files as the first release wrote them. They are never regenerated: each release must open them.

They hold the cam plate's study, or for the front and the sample, the belt splice's.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import explorer as ex

FOLDER = Path(__file__).with_name("format_1")
KINDS = {
    "sweep": "sweep",
    "sample": "sample",
    "evaluate": "evaluate",
    "optimum": "optimize",
    "cube": "optimize",
    "front": "optimize",
    "reliable_optimum": "optimize",
    "sensitivity": "sensitivity",
    "reliability": "reliability",
}


def load(name):
    return ex.load(FOLDER / f"{name}.nc")


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_each_kind_opens_whole_and_can_be_shown_and_saved_again(name, tmp_path):
    result = load(name)
    assert (result.meta["analysis"], result.data.format_version) == (KINDS[name], 1)
    with xr.open_dataset(FOLDER / f"{name}.nc") as plain:
        xr.testing.assert_equal(result.data, plain)
    assert str(result).startswith(result.meta["name"])
    assert len(result.to_dataframe())
    assert result.plot().axes
    again = ex.load(result.save(tmp_path / "again.nc"))
    xr.testing.assert_equal(again.history, result.history)
    assert again.failures.equals(result.failures)


def test_the_optimum_keeps_its_numbers_its_history_and_its_picture(tmp_path):
    optimum = load("optimum")
    assert optimum.best["mass"] == pytest.approx(0.7372477, rel=1e-6)
    assert optimum.data.shadow_price[2] == pytest.approx(-0.9145, rel=1e-4)
    assert optimum.history.objective[-1] == pytest.approx(0.7372477, rel=1e-6)
    assert optimum._picture.startswith(b"\x89PNG")
    assert "0.737248 g" in optimum.report(tmp_path / "r.html").read_text(encoding="utf-8")


def test_the_sweep_keeps_its_failures_in_a_file_and_in_a_store(tmp_path):
    shutil.unpack_archive(FOLDER / "sweep.zarr.zip", tmp_path / "sweep.zarr")
    for sweep in (load("sweep"), ex.load(tmp_path / "sweep.zarr")):
        force = sweep.data.impact_force.sel(impact_law="dynamic", speed=1.2)
        np.testing.assert_allclose(force, 15.04394, rtol=1e-6)
        assert sweep.failures[["impact_law", "speed"]].values.tolist() == [["regression", 2.0]]


def test_runs_arrays_and_load_cases_open_from_a_file_and_from_a_store(tmp_path):
    """These two are from the second release: a beam with sag = 6 * load / depth."""
    shutil.unpack_archive(FOLDER / "runs.zarr.zip", tmp_path / "runs.zarr")
    for sweep in (load("runs"), ex.load(tmp_path / "runs.zarr")):
        assert sweep.data.stress.dims == ("grade", "depth", "load", "stress_index")
        assert (
            sweep.runs.status.tolist() == ["ok", "infeasible", "ok", "ok", "failed", "failed"] * 2
        )
        np.testing.assert_array_equal(sweep.runs.sag[:5], [6, 12, 3, 6, np.nan])
        np.testing.assert_array_equal(sweep.runs.stress_3[:4], [np.nan, np.nan, 2, 4])
        assert str(sweep).startswith("beam")
        assert sweep.plot().axes
