"""What a checkpoint costs. Run `python -m tests.benchmarks.store`."""

import tempfile
import time

import numpy as np

import explorer as ex
from explorer.analyses.sweep import Sweep, grid_axes
from explorer.engine.options import Options
from explorer.engine.run.run_cases import run_cases
from tests.benchmarks.tables import show
from tests.problems import WELDED_BEAM_BOUNDS, welded_beam
from tests.studies.paper_plate import PAPER_PLATE

RUNS = 100_000
GRID = {
    "thickness": np.linspace(0.3, 2, 100),
    "width": np.linspace(1.5, 6, 100),
    "length": np.linspace(15, 45, 100),
}


def seconds(action):
    start = time.process_time()
    action()
    return time.process_time() - start


def in_new_folder(action):
    with tempfile.TemporaryDirectory() as folder:
        return seconds(lambda: action(folder))


def cost_of_a_run():
    study = ex.Study(welded_beam, {n: ex.Real(*b) for n, b in WELDED_BEAM_BOUNDS.items()})
    study.sample(8)
    bare = seconds(lambda: study.sample(RUNS))
    with tempfile.TemporaryDirectory() as folder:
        storing = seconds(lambda: study.sample(RUNS, checkpoint=folder)) - bare
        reusing = seconds(lambda: study.sample(RUNS, checkpoint=folder))
        opening = seconds(lambda: study.sample(1, seed=1, checkpoint=folder))
    return [
        ["storing 100,000 runs", f"{storing / RUNS * 1e3:.3f} ms a run", "< 1 ms"],
        ["reusing them", f"{reusing / RUNS * 1e3:.3f} ms a run", "< 1 ms"],
        ["opening that store", f"{opening:.1f} s", ""],
    ]


def cost_in_a_sweep():
    study = PAPER_PLATE.replace(uncertain={})
    sweep = Sweep(grid_axes(study._declaration, GRID))
    ways = (
        lambda folder: study.sweep(GRID),
        lambda folder: study.sweep(GRID, checkpoint=folder),
        lambda folder: run_cases(study._declaration, sweep, Options()),
        lambda folder: run_cases(study._declaration, sweep, Options(checkpoint=folder)),
    )
    plain, whole, bare, stored = np.min([list(map(in_new_folder, ways)) for _ in range(9)], axis=0)
    return [
        [
            "a million cam plates: the store",
            f"+{(stored - bare) / plain:.0%} of {plain:.2f} s",
            "< 10%",
        ],
        ["the same, with the copy of the result for `ex.load`", f"+{whole / plain - 1:.0%}", ""],
    ]


def main():
    show(
        "Checkpoints",
        "Processor time with `checkpoint`, less that without: a sample of the welded beam, called "
        "one design at a time, and a vectorised sweep (best of nine).",
        ["measure", "figure", "target"],
        cost_of_a_run() + cost_in_a_sweep(),
    )


if __name__ == "__main__":
    main()
