import json
import os

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import explorer as ex
from explorer.cubes import streaming
from explorer.declare import variables


@ex.model(vectorized=True, units={"y": "mm"})
def model(a, b, c, grade):
    if "INTERRUPT" in os.environ and grade == "bb":
        raise KeyboardInterrupt
    return {"y": np.where(a + b + c == 0, np.nan, 100 * a + 10 * b + c + len(grade))}


STUDY = ex.Study(model, cases={"grade": ["a", "bb"]}, constraints=["y <= 200", "c >= 1"])
GRID = {"a": range(3), "b": range(5), "c": range(4)}


def assert_every_chunk_is_defined(store):
    """By version 2 of the Zarr specification: a chunk has a file, or its array has a fill value."""
    for file in store.rglob(".zarray"):
        array = json.loads(file.read_text())
        if array["fill_value"] is None:
            chunks = np.ceil(np.divide(array["shape"], array["chunks"])).prod()
            assert len(list(file.parent.glob("[0-9]*"))) == chunks, file


def test_chunks_of_zeros_and_empty_texts_are_defined_for_any_reader(tmp_path):
    table = pd.DataFrame({"k": [0], "note": [""]}, index=["a"])
    study = ex.Study(lambda k, n: {"y": k + n}, {"steel": ex.Catalog(table)}, constraints="y >= 1")
    grid = {"steel": ["a"], "n": [0]}
    streamed = study.sweep(grid, store=tmp_path / "s.zarr")
    assert_every_chunk_is_defined(tmp_path / "s.zarr")
    xr.testing.assert_identical(streamed.data.compute(), study.sweep(grid).data)


@pytest.mark.slow
@pytest.mark.parametrize("block", [3, 9, 1000])
def test_a_streamed_sweep_equals_one_in_memory_and_opens_lazily(block, tmp_path, monkeypatch):
    monkeypatch.setattr(streaming, "_BLOCK_NUMBERS", block)
    streamed, expected = STUDY.sweep(GRID, store=tmp_path / "s.zarr"), STUDY.sweep(GRID)
    assert streamed.data.y.chunks is not None
    xr.testing.assert_identical(streamed.data.compute(), expected.data)
    assert streamed.failures.equals(expected.failures)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "s.zarr").compute(), expected.data)


def test_an_interrupted_store_shows_pending_designs_and_the_same_call_completes_it(
    tmp_path, monkeypatch
):
    store = tmp_path / "s.zarr"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setenv("INTERRUPT", "1")
        STUDY.sweep(GRID, store=store)
    assert_every_chunk_is_defined(store)
    partial = ex.load(store)
    assert "60 pending" in str(partial)
    assert partial.data.y.sel(grade="bb").isnull().all()
    xr.testing.assert_identical(STUDY.sweep(GRID, store=store).data, STUDY.sweep(GRID).data)


def test_a_design_that_fails_when_a_store_is_filled_again_keeps_no_old_number(
    tmp_path, monkeypatch
):
    study = ex.Study(lambda x, k: {"y": x / (k - int(os.environ["BAD"]))}, cases={"k": [1, 2]})
    for bad in ("0", "2"):
        monkeypatch.setenv("BAD", bad)
        data = study.sweep({"x": [1]}, store=tmp_path / "s.zarr").data
    assert data.y.fillna(0).values.tolist() == [[-1], [0]]


def test_a_store_never_replaces_other_data(tmp_path):
    STUDY.sweep(GRID, store=tmp_path / "s.zarr")
    for store in (tmp_path / "s.zarr", tmp_path):
        with pytest.raises(ex.ExplorerError, match="does not hold this very sweep"):
            STUDY.sweep(GRID | {"a": [7]}, store=store)


def test_names_that_differ_only_in_case_get_folders_that_differ_on_any_disk(tmp_path):
    def shaft(D, d):
        return {"F": D + d, "f": D - d, "f_": D * d, "Status": 7}

    study, grid = ex.Study(shaft, cases={"D": [10, 20]}), {"d": [1, 2, 3]}
    for _ in range(2):
        streamed = study.sweep(grid, store=tmp_path / "s.zarr")
        xr.testing.assert_identical(streamed.data.compute(), study.sweep(grid).data)
    folders = [path.name.lower() for path in (tmp_path / "s.zarr").iterdir()]
    assert len(set(folders)) == len(folders)


@pytest.mark.slow
@pytest.mark.parametrize("block", [4, 1000])
def test_rules_load_cases_catalogues_and_growing_arrays_stream_too(block, tmp_path, monkeypatch):
    @ex.model(axes={"stress": "position"})
    def bar(n, width, load, modulus):
        if (n, width) == (3, 4):
            raise ValueError("buckled")
        position = np.arange(float(n))
        return {"stress": load * position / width, "position": position, "sag": load / modulus}

    steels = pd.DataFrame({"modulus": [1.0, 2.0]}, index=["soft", "hard"])
    study = ex.Study(
        bar,
        {"steel": ex.Catalog(steels), "n": ex.Integer(1, 5), "width": ex.Real(1, 4)},
        load_cases={"load": [1, 2]},
        rules=["n <= width", "width >= 2"],
        constraints="stress <= 1",
        minimize="sag * width",
    )
    monkeypatch.setattr(streaming, "_BLOCK_NUMBERS", block)
    grid = {"width": [1, 2, 3, 4], "steel": ["soft", "hard"], "n": [1, 2, 3, 4, 5]}
    expected = study.sweep(grid)
    for _ in range(2):
        streamed = study.sweep(grid, store=tmp_path / "s.zarr")
        xr.testing.assert_identical(streamed.data.compute(), expected.data)
    pd.testing.assert_frame_equal(streamed.runs, expected.runs)


@pytest.mark.slow
@pytest.mark.parametrize("earlier_release", [False, True])
def test_a_sweep_of_another_catalogue_leaves_a_store_alone(earlier_release, tmp_path, monkeypatch):
    def sweep(factors):
        table = pd.DataFrame({"k": factors, "note": ["", "new"], "gap": [np.nan, 1]}, ["a", "b"])
        study = ex.Study(lambda k: {"y": 2 * k}, {"steel": ex.Catalog(table)})
        return study.sweep({"steel": ["a", "b"]}, store=tmp_path / "s.zarr")

    with monkeypatch.context() as patch:
        if earlier_release:
            patch.setattr(variables, "_digest", lambda *_: None)
        sweep([1, 2])
    with pytest.raises(ex.ExplorerError, match="does not hold this very sweep"):
        sweep([1, 3])
    assert sweep([1, 2]).data.y.values.tolist() == [2, 4]
