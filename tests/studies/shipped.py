"""What the tests of the shipped studies share."""

import runpy
from pathlib import Path

import numpy as np

STUDIES = Path(__file__).parents[2] / "studies"


def load(name):
    """The names that a study's file defines."""
    return runpy.run_path(str(STUDIES / f"{name}.py"))


def grid(**ranges):
    """Every design, as columns, from each variable's (low, high, step)."""
    axes = [np.arange(low, high + step / 2, step) for low, high, step in ranges.values()]
    return dict(zip(ranges, (axis.ravel() for axis in np.meshgrid(*axes)), strict=True))


def cheapest(designs, cost, feasible):
    row = np.where(feasible, cost, np.inf).argmin()
    assert feasible[row]
    return {name: values[row] for name, values in designs.items()}
