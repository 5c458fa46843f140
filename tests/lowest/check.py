"""The main job and a short check of each feature, for the lowest stated versions.

`make test-lowest` runs it in an environment of its own. It needs no test library.
"""

import contextlib
import math
import subprocess
import sys
import tempfile
import time
import traceback
from importlib import metadata
from pathlib import Path

import numpy as np
from packaging.version import Version
from pins import floors

import explorer as ex


@ex.model(units={"width": "mm", "height": "mm", "force": "N", "area": "mm2", "stress": "MPa"})
def beam(width, height, force=1000.0):
    root = 6 * force * 500 / (width * height**2)
    return {"area": width * height, "stress": root * np.array([1, 0.5])}


BEAM = ex.Study(
    beam,
    {"width": ex.Real("1 cm", 50), "height": ex.Real(10, 100)},
    minimize="area",
    constraints="stress <= 120 N/mm2",
    uncertain={"force": ex.Normal(1000, 100)},
)
# The least width, and the height at which the root has 120 MPa.
LEAST_AREA = 10 * 50
# At this design the limit is reached by a force of 1200 N, two standard deviations up.
DESIGN, PROBABILITY = {"width": 12, "height": 50}, math.erfc(math.sqrt(2)) / 2


def near(found, expected, tolerance):
    np.testing.assert_allclose(found, expected, rtol=tolerance)


def shown_and_saved(result):
    assert result.meta["name"] in str(result)
    result.plot().savefig("figure.png")
    assert "<html" in result.report("report.html").read_text(encoding="utf-8")
    assert ex.load(result.save("result.nc")).data.identical(result.data)
    result.save("result.xlsx")
    return result


def explorer(*arguments):
    command = [sys.executable, "-m", "explorer", *arguments]
    run = subprocess.run(command, capture_output=True, encoding="utf-8", check=False)
    assert run.returncode == 0, run.stderr
    return run.stdout


def check_versions():
    for name, floor in floors().items():
        assert Version(metadata.version(name)) == Version(floor), f"{name} is not {floor}"


def check_command_line():
    explorer("run", "cam_plate", "--out", "out")
    assert ex.load("out/optimum.nc").data.feasible
    assert "mass" in explorer("show", "out/optimum.nc")
    assert "--budget" in explorer("run", "--help")
    assert "cam_plate" in explorer("list")


def check_optimum():
    near(shown_and_saved(BEAM.optimize()).best["area"], LEAST_AREA, 1e-4)
    near(BEAM.optimize(budget=40).best["area"], LEAST_AREA, 1e-2)
    near(BEAM.optimize(algorithm="de").best["area"], LEAST_AREA, 1e-4)


def check_front():
    study = BEAM.replace(maximize="width")
    front = shown_and_saved(study.optimize(budget=3000)).data
    near(front.area, 50 * np.sqrt(10 * front.width), 5e-2)


def check_catalogue_rules_and_load_cases():
    Path("bars.csv").write_text("bar,width (cm)\nnarrow,1\nwide,2\n")
    study = BEAM.replace(
        variables={"bar": ex.Catalog("bars.csv"), "height": ex.Real(10, 100, step=1)},
        rules="height <= 4 * width",
        load_cases={"force": [500, 1000]},
        uncertain=None,
        start={"bar": "wide", "height": 60},
    )
    best = shown_and_saved(study.optimize()).best
    assert (best["bar"], best["height"]) == ("wide", math.ceil(50 / math.sqrt(2)))


def check_sensitivity():
    variables = dict.fromkeys("ab", ex.Real(0, 1))
    study = ex.Study(ex.model(lambda a, b: {"y": 2 * a + b}, vectorized=True), variables)
    for options in ({}, {"budget": 20}, {"method": "fast"}):
        near(shown_and_saved(study.sensitivity(**options)).data.ST.squeeze(), [0.8, 0.2], 0.05)
    for method in ("morris", "pawn", "delta"):
        shown_and_saved(study.sensitivity(method, n=256))


def check_reliability():
    for options in ({}, {"method": "form"}, {"method": "subset"}, {"method": "surrogate", "n": 30}):
        result = shown_and_saved(BEAM.reliability(DESIGN, **options))
        near(result.data.failure_probability, PROBABILITY, 0.25)
    near(BEAM.optimize(reliability=1 - PROBABILITY).best["area"], LEAST_AREA * 1.2**0.5, 1e-2)


def check_tables_and_surrogate():
    sample = shown_and_saved(BEAM.sample(32))
    for name in ("runs.csv", "runs.xlsx"):
        assert BEAM.evaluate(sample.save(name)).data.area.equals(sample.data.area)
    fitted = ex.surrogate("runs.xlsx", ["width", "height"], ["area"])
    near(fitted(width=20, height=40)["area"], 800, 1e-2)


def check_store_workers_and_client():
    from distributed import Client

    grid = {"width": [10, 20], "height": [30, 40]}
    areas = [[300, 400], [600, 800]]
    near(shown_and_saved(BEAM.sweep(grid, workers=2, checkpoint="work")).data.area, areas, 0)
    assert len(ex.load("work").runs) == 4
    BEAM.sweep(grid, store="sweep.zarr")
    near(ex.load("sweep.zarr").data.area, areas, 0)
    with Client(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
        near(shown_and_saved(BEAM.sweep(grid, client=client)).data.area, areas, 0)


def check_external_solver():
    def read(folder):
        return {"y": float((folder / "stdout.txt").read_text())}

    code = "import time; time.sleep(60 * ({{x}} > 1)); print(2 * {{x}})"
    solver = ex.command([sys.executable, "-c", code], read=read, keep="kept")
    near(ex.Study(solver).evaluate({"x": [1, 2]}, timeout=5).data.y, [2, np.nan], 0)


def main():
    checks = [each for name, each in globals().items() if name.startswith("check_")]
    checks = [each for each in checks if not sys.argv[1:] or each.__name__ in sys.argv[1:]]
    failed = 0
    for check in checks:
        start = time.monotonic()
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            try:
                check()
            except Exception:
                traceback.print_exc()
                failed += 1
        print(f"{check.__name__}: {time.monotonic() - start:.0f} s", flush=True)
    print(f"{len(checks) - failed} passed, {failed} failed")
    return failed


if __name__ == "__main__":
    sys.exit(main())
