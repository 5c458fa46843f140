"""The store's files: damage, and those that releases have written, which are never regenerated."""

import json
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import explorer as ex
from explorer.engine.store.record_file import RecordFile

FIXTURES = Path(__file__).with_name("fixtures")
CALLS = []


def square(x):
    CALLS.append(x)
    return {"y": x * x}


def test_a_file_that_is_cut_anywhere_keeps_its_whole_records_and_grows_again(tmp_path):
    def records(path, *more):
        file = RecordFile(path)
        file.append(more)
        found = [record for _, record in file.unread()]
        file.close()
        assert file.damaged == 0
        return found

    path, written = tmp_path / "runs.jsonl", [{"n": 1}, {"n": 2}]
    records(path, *written)
    whole = path.read_bytes()
    for size in range(len(whole)):
        path.write_bytes(whole[:size])
        assert records(path, {"n": 3}) == [*written[: whole[: size + 1].count(b"\n")], {"n": 3}]


@pytest.mark.parametrize("where", [0, 0.3, 0.9])
def test_damage_costs_only_the_runs_that_it_touches(where, tmp_path):
    study = ex.Study(square, {"x": ex.Real(0, 1)})
    whole = study.sample(100, checkpoint=tmp_path)
    for path in tmp_path.glob("*/*.*"):
        with path.open("r+b") as file:
            file.seek(int(where * path.stat().st_size))
            file.write(bytes(400))
    assert len(ex.load(tmp_path).runs) >= 97
    before = len(CALLS)
    with pytest.warns(UserWarning, match="damaged"):
        xr.testing.assert_identical(study.sample(100, checkpoint=tmp_path).data, whole.data)
    assert len(CALLS) - before <= 4
    with warnings.catch_warnings(action="error"):
        study.sample(100, checkpoint=tmp_path)


def test_the_runs_open_without_the_result_file_and_are_plain_json(tmp_path):
    ex.Study(square).sweep({"x": [2.0, 3.0]}, checkpoint=tmp_path)
    next(tmp_path.glob("*/result.nc")).unlink()
    assert ex.load(tmp_path).runs.y.tolist() == [4, 9]
    assert "no readable result" in str(ex.load(tmp_path))
    lines = next(tmp_path.glob("*/runs.jsonl")).read_text().splitlines()
    assert [json.loads(line)["record"].get("outputs") for line in lines].count({"y": [9]}) == 1


def test_a_store_from_a_newer_format_is_refused(tmp_path):
    ex.Study(square).sweep({"x": [2]}, checkpoint=tmp_path)
    next(tmp_path.glob("*/model.json")).write_text('{"format_version": 2}')
    with pytest.raises(ex.ExplorerError, match="format version 2, from a newer explorer"):
        ex.Study(square).sweep({"x": [2]}, checkpoint=tmp_path)


def test_a_checkpoint_of_the_first_release_opens_and_stays_whole_when_used_again(tmp_path):
    shutil.unpack_archive(FIXTURES / "first_release.zip", tmp_path)
    old = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    result = ex.load(tmp_path)
    assert result.data.y.values.tolist() == [[1, 4, 9], [2, 8, 18]]
    assert result.runs.empty
    with pytest.warns(UserWarning, match="earlier explorer"):
        assert ex.Study(square).sweep({"x": [4]}, checkpoint=tmp_path).data.y == 16
    assert all(path.read_bytes() == contents for path, contents in old.items())


def bar(length, grade, load=2.0):
    if length == 3:
        raise RuntimeError("no convergence")
    return {"sag": load * length**3, "stress": [load * i for i in range(length + 1)], "life": 1e999}


BAR = ex.Study(ex.model(bar, units={"sag": "mm"}), fixed={"grade": "steel"})


def test_a_store_of_format_1_opens_with_all_its_runs(tmp_path):
    shutil.unpack_archive(FIXTURES / "store_format_1.zip", tmp_path)
    result = ex.load(tmp_path)
    runs = result.runs.sort_values("length")
    assert runs.status.tolist() == ["ok", "ok", "failed", "ok"]
    np.testing.assert_array_equal(runs.sag, [2, 16, np.nan, 128])
    np.testing.assert_array_equal(runs.stress_3, [np.nan, 4, np.nan, 4])
    assert (runs.life[0], runs.grade[0], runs.attrs["units"]["sag"]) == (np.inf, "steel", "mm")
    assert "sweep" in str(result)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a model counts by its byte code")
def test_a_store_of_format_1_is_still_reused(tmp_path):
    shutil.unpack_archive(FIXTURES / "store_format_1.zip", tmp_path)
    with warnings.catch_warnings(action="error"):
        BAR.sweep({"length": [1, 2, 4, 5]}, checkpoint=tmp_path)
    assert sorted(ex.load(tmp_path).runs.length) == [1, 2, 3, 4, 5]
