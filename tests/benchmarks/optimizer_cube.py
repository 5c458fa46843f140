"""Cubes of cam plate optimizations, beside a plain loop of SciPy's SLSQP."""

import itertools
import time

import numpy as np
from scipy.optimize import minimize

from explorer.models import cam_plate
from tests.studies.paper_plate import PAPER_PLATE

LOW, HIGH = np.array([(each.low, each.high) for each in PAPER_PLATE.variables.values()]).T


def grid(angles):
    return {"speed": np.linspace(1.1, 1.2, 10), "cam_angle": np.linspace(45, 47.5, angles)}


def least_mass(**inputs):
    """As a skilled user would: scaled, from the centre, and one unchecked call for each point."""
    known = {}

    def plate(u):
        if (key := u.tobytes()) not in known:
            known[key] = cam_plate.function(*(LOW + (HIGH - LOW) * u), **inputs)
        return known[key]

    def margins(u):
        at = plate(u)
        shares = [at["deflection"] / 0.2, 1.2 / at["fatigue_safety"], at["impact_force"] / 14.5]
        return 1 - np.array(shares)

    return minimize(
        lambda u: plate(u)["mass"],
        np.full(3, 0.5),
        method="SLSQP",
        bounds=[(0, 1)] * 3,
        constraints={"type": "ineq", "fun": margins},
        options={"ftol": 1e-9},
    ).fun


def timed(function, *arguments, **options):
    began = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - began


def loop(cells):
    return np.array([least_mass(**cell) for cell in cells])


def main():
    print("### Cubes of optimizations\n")
    print(
        "The cam plate at 10 speeds and 10 or 100 cam angles. explorer's time includes its search "
        "for other optima and its explanation; the loop has neither. Targets: at most 3 times the "
        "loop's time, and 1.7 times faster on two workers.\n"
    )
    print(
        "| cases | SLSQP loop, s | explorer, s | ratio | largest difference in mass "
        "| two workers, times faster |\n|---|---|---|---|---|---|"
    )
    PAPER_PLATE.optimize(progress=False), least_mass()  # loads the libraries
    for cases in (grid(10), grid(100)):
        cells = [dict(zip(cases, each, strict=True)) for each in itertools.product(*cases.values())]
        theirs, loop_seconds = timed(loop, cells)
        study = PAPER_PLATE.replace(cases=cases)
        cube, seconds = timed(study.optimize, progress=False)
        _, on_two = timed(study.optimize, workers=2, progress=False)
        for cell in cells[:: len(cells) // 7]:
            alone = PAPER_PLATE.replace(fixed=cell).optimize(progress=False).data
            assert cube.data.sel(cell, drop=True).equals(alone)
        ours = cube.data.mass.where(cube.data.feasible, np.inf).values.ravel()
        print(
            f"| {len(cells):,} | {loop_seconds:.2f} | {seconds:.2f} | {seconds / loop_seconds:.1f} "
            f"| {np.abs(ours / theirs - 1).max():.0e} | {seconds / on_two:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
