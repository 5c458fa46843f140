import gc
import weakref

import h5py
import numpy as np
import pytest
import xarray as xr

import explorer as ex


def model(n, grade, flag, v):
    if n == 2:
        raise ValueError("нет\0 µ")
    return {"σ": v.sum() + len(grade) + flag}


@pytest.fixture(scope="module")
def result():
    variables = {
        "n": ex.Integer(1, 3),
        "flag": ex.Choice([False, True]),
        "v": ex.Vector(ex.Real(0, 1), length=lambda n: n),
    }
    return ex.Study(model, variables=variables, cases={"grade": ["1", "сталь"]}).sample(8, seed=3)


def test_a_result_comes_back_whole_and_opens_with_xarray_alone(result, tmp_path):
    path = result.save(tmp_path / "new folder" / "r.nc")
    loaded = ex.load(path)
    xr.testing.assert_identical(loaded.data, result.data)
    assert loaded.failures.equals(result.failures)
    assert str(loaded) == str(result)
    assert (loaded.meta["seed"], loaded.meta["versions"]["numpy"]) == (3, np.__version__)
    with xr.open_dataset(path) as plain:
        xr.testing.assert_identical(plain, result.data)
        loaded.save(path)  # while it is open elsewhere
        assert plain["σ"].equals(result.data["σ"])
    xr.testing.assert_identical(ex.load(path).data, result.data)


def test_a_file_from_a_newer_format_is_refused(result, tmp_path):
    path = result.save(tmp_path / "r.nc")
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(ex.ExplorerError, match="format version 2, from a newer explorer"):
        ex.load(path)


def test_a_damaged_or_foreign_file_gets_a_clear_message(result, tmp_path):
    path = result.save(tmp_path / "r.nc")
    whole = path.read_bytes()
    number = result.data["σ"].max().values.tobytes()
    for damaged in (b"", b"text", whole[: len(whole) // 2], whole.replace(number, bytes(8))):
        path.write_bytes(damaged)
        with pytest.raises(ex.ExplorerError, match="damaged"):
            ex.load(path)
    xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ex.ExplorerError, match="not a result of explorer"):
        ex.load(path)
    with pytest.raises(ex.ExplorerError, match="no file"):
        ex.load(tmp_path / "missing.nc")


def test_an_unknown_ending_and_a_folder_are_refused(result, tmp_path):
    with pytest.raises(ex.ExplorerError, match=r"\.nc, \.csv or \.xlsx"):
        result.save(tmp_path / "r.json")
    (tmp_path / "taken.nc").mkdir()
    with pytest.raises(ex.ExplorerError, match="cannot write"):
        result.save(tmp_path / "taken.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["taken.nc"]


def test_a_dropped_result_frees_its_arrays_without_waiting_for_the_collector():
    gc.disable()
    try:
        result = ex.Study(lambda x: {"y": x}).sweep({"x": [1, 2]})
        array = weakref.ref(result.data.y.values.base)
        del result
        assert array() is None
    finally:
        gc.enable()


def test_saving_and_showing_ask_nothing_of_an_open_client(result, tmp_path):
    from distributed import Client, LocalCluster

    private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    study = ex.Study(lambda x: {"y": 2 * x})
    with LocalCluster(n_workers=0, **private) as cluster, Client(cluster):  # a task would hang
        streamed = study.sweep({"x": [1, 2]}, store=tmp_path / "s.zarr", checkpoint=tmp_path / "w")
        assert "2 designs" in str(streamed)
        assert streamed.to_dataframe().y.tolist() == [2, 4]
        assert ex.load(streamed.save(tmp_path / "s.nc")).data.y.values.tolist() == [2, 4]
        xr.testing.assert_identical(ex.load(result.save(tmp_path / "r.nc")).data, result.data)
