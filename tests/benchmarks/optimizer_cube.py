"""A cube of cam plate optimizations, beside a loop of stock pymoo GA runs."""

import itertools
import runpy
import time
from pathlib import Path

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from scipy.optimize import minimize

from tests.benchmarks.optimizer_classics import ByHand, stock

STUDY = Path(__file__).parents[2] / "studies" / "cam_plate.py"
CASES = {"speed": np.linspace(1.1, 1.2, 10), "cam_angle": np.linspace(45, 47.5, 10)}


def least_mass(study, **inputs):
    """By SciPy's SLSQP from several starts, in logarithms, where the plate's laws are straight."""
    problem = ByHand(study, **inputs)
    bounds = np.log(problem.ranges)

    def answers(logs):
        return problem.answers(np.clip(np.exp(logs), *problem.ranges.T)[None])

    runs = [
        minimize(
            lambda logs: np.log(answers(logs)[0][0]),
            start,
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": lambda logs: -answers(logs)[1][0]},
            options={"ftol": 1e-12},
        )
        for start in np.random.default_rng(0).uniform(*bounds.T, (4, 3))
    ]
    return min(problem.value_at(np.clip(np.exp(run.x), *problem.ranges.T)) for run in runs)


def main():
    study = runpy.run_path(str(STUDY))["study"]
    cells = [dict(zip(CASES, cell, strict=True)) for cell in itertools.product(*CASES.values())]
    truth = np.array([least_mass(study, **cell) for cell in cells])
    study.optimize(progress=False)  # loads the libraries
    start = time.perf_counter()
    data = study.replace(cases=CASES).optimize(progress=False).data
    middle = time.perf_counter()
    theirs, counts = np.array([stock(GA)(study, 0, **cell) for cell in cells]).T
    loop = time.perf_counter() - middle

    print("### A cube of 100 optimizations\n")
    print(
        "The cam plate at 10 speeds and 10 cam angles, in one process, each cell checked against "
        "SciPy's SLSQP. explorer's time includes its explanation. Target: 100 cells right, at "
        "least 5 times faster.\n"
    )
    print("| method | cells right to 1e-4 | worst error | evaluations | seconds | times faster |")
    print("|---|---|---|---|---|---|")
    ours = data.mass.where(data.feasible, np.inf).values.ravel()
    for label, found, count, seconds in (
        ("loop of stock GA", theirs, counts.sum(), loop),
        ("explorer", ours, int(data.evaluations.sum()), middle - start),
    ):
        errors = np.abs(found / truth - 1)
        print(
            f"| {label} | {(errors <= 1e-4).sum()} | {errors.max():.0e} | {count:,.0f} "
            f"| {seconds:.1f} | {loop / seconds:.1f} |"
        )


if __name__ == "__main__":
    main()
