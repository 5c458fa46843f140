"""Sweeps of the cam plate, in memory and streamed. Run `python -m tests.benchmarks.sweep`."""

import sys
import tempfile
import time

import numpy as np

from tests.benchmarks.tables import best_seconds, in_fresh_process, peak_megabytes, show
from tests.studies.paper_plate import PAPER_PLATE

STUDY = PAPER_PLATE.replace(uncertain={})


def grid(millions):
    return {
        "thickness": np.linspace(0.3, 2, 100 * millions),
        "width": np.linspace(1.5, 6, 100),
        "length": np.linspace(15, 45, 100),
    }


def memory_of_ten_million():
    STUDY.sweep({"width": [2]})
    before = peak_megabytes()
    result = STUDY.sweep(grid(10))
    print((peak_megabytes() - before) / (result.data.nbytes / 1e6))


def streamed_fifty_million():
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        result = STUDY.sweep(grid(50), store=f"{folder}/sweep.zarr")
        seconds = time.perf_counter() - start
        assert int((result.data.status > 0).sum()) == 50_000_000
    print(peak_megabytes(), seconds, result.data.nbytes / 1e9)


def main():
    columns = [each.ravel() for each in np.meshgrid(*grid(1).values(), indexing="ij")]
    bare = best_seconds(lambda: STUDY.model.function(*columns), 9)
    one = best_seconds(lambda: STUDY.sweep(grid(1)), 9)
    ten = best_seconds(lambda: STUDY.sweep(grid(10)))
    (growth,) = in_fresh_process(__spec__.name, "memory_of_ten_million")
    peak, seconds, size = in_fresh_process(__spec__.name, "streamed_fifty_million")
    show(
        "Sweeps",
        "The cam plate with its 12 outputs and 3 constraints. The bare call is the model's own "
        "function on ready arrays, with no checks. Best wall time of five or more; memory in a "
        "fresh process.",
        ["measure", "figure", "target"],
        [
            [
                "a million designs, against the bare call",
                f"{one / bare:.2f}× ({one:.3f} s)",
                "≤ 1.5×",
            ],
            ["ten million, against one million", f"{ten / one:.1f}×", "≤ 12×"],
            ["memory that ten million take, against the result's size", f"{growth:.2f}×", "≤ 2×"],
            [
                f"peak memory, 50 million streamed to Zarr ({size:.1f} GB in {seconds:.0f} s)",
                f"{peak:,.0f} MB",
                "< 1,000 MB",
            ],
        ],
    )


if __name__ == "__main__":
    globals()[sys.argv[1] if sys.argv[1:] else "main"]()
