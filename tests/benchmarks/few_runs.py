"""Optima from few runs with outputs of six digits, beside SciPy's COBYQA and egobox.

Arguments choose the parts: eight, held_out, bracket, cpu, egobox. Without any, all but egobox
run; that one takes minutes, and needs `pip install egobox`.
"""

import runpy
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

from tests.benchmarks.few_runs_held_out import HELD_OUT
from tests.benchmarks.tables import show
from tests.few_run_problems import EIGHT, Case

SEEDS, WITHIN, FEASIBLE = range(3), 0.01, 1e-6
BRACKET = Path(__file__).parents[2] / "studies" / "bracket.py"
# By SciPy's SLSQP on the same model.
LIGHTEST_BRACKET = 0.347314


class Spent(Exception):
    pass


class Recorder:
    """Gives a peer the problem on the unit cube, and keeps its best feasible run."""

    def __init__(self, case, budget, noise, tolerance=FEASIBLE):
        self.case, self.budget, self.noise, self.tolerance = case, budget, noise, tolerance
        self.low, self.high = np.array(case.bounds, dtype=float).T
        self.seen, self.best = {}, (np.inf, None)

    def __call__(self, u):
        x = self.low + (self.high - self.low) * np.clip(u, 0, 1)
        x[list(self.case.integers)] = x[list(self.case.integers)].round()
        if x.tobytes() not in self.seen:
            if len(self.seen) == self.budget:
                raise Spent
            found = self.seen[x.tobytes()] = self.case.as_printed(x, self.noise)
            if np.r_[found["use"] - 1, np.abs(found.get("h", 1) - 1)].max() <= self.tolerance:
                self.best = min(self.best, (found["f"], x), key=lambda pair: pair[0])
        return self.seen[x.tobytes()]


def with_explorer(case, budget, seed, noise):
    result = case.study(noise).optimize(budget=budget, seed=seed)
    x = np.array([result.best[f"x{i}"] for i in range(len(case.bounds))], dtype=float)
    return x if result.data.feasible else None


def with_cobyqa(case, budget, seed, noise, tolerance=FEASIBLE):
    """From the centre for the first seed and at random for others; again whenever it ends early."""
    model = Recorder(case, budget, noise, tolerance)
    rng, count = np.random.default_rng(seed), len(case.bounds)
    start = np.full(count, 0.5) if seed == 0 else rng.random(count)
    size = abs(model(start)["f"])
    limits = [NonlinearConstraint(lambda u: model(u)["use"], -np.inf, 1)]
    if "h" in model(start):
        limits.append(NonlinearConstraint(lambda u: model(u)["h"], 1, 1))
    options = {"initial_tr_radius": 0.25, "final_tr_radius": 1e-5}
    with suppress(Spent):
        while True:
            bounds = [(0, 1)] * count
            minimize(
                lambda u: model(u)["f"] / size,
                start,
                method="COBYQA",
                bounds=bounds,
                constraints=limits,
                options=options,
            )
            start = rng.random(count)
    return model.best[1]


def with_lenient_cobyqa(case, budget, seed, noise):
    """COBYQA nears its limits from outside, so this one may exceed them by 1%."""
    return with_cobyqa(case, budget, seed, noise, tolerance=0.01)


def with_egobox(case, budget, seed, noise):
    import egobox

    model, count = Recorder(case, budget, noise), len(case.bounds)
    rows = len(case.function(np.mean(case.bounds, axis=1))["use"])

    def values(points):
        model.budget = max(model.budget, len(model.seen) + len(points))
        return np.array([np.r_[found["f"], found["use"] - 1] for found in map(model, points)])

    first = 2 * count + 1
    limits = [egobox.CstrSpec.leq(0.0, tol=FEASIBLE)] * rows
    search = egobox.Egor([[0.0, 1.0]] * count, cstr_specs=limits, n_doe=first, seed=seed)
    search.minimize(values, max_iters=budget - first)
    return model.best[1]


def gaps(method, case, budget, noise=0.0, seeds=SEEDS):
    """How far each answer's true objective lies above the optimum; infinite if none is feasible."""
    designs = (method(case, budget, seed, noise) for seed in seeds)
    found = np.array([np.inf if x is None else case.function(x)["f"] for x in designs])
    return (found - case.optimum) / abs(case.optimum)


def percent(gap):
    return "none feasible" if np.isinf(gap) else f"{max(gap, 0):.2%}"


METHODS = {"explorer": with_explorer, "COBYQA": with_cobyqa, "lenient COBYQA": with_lenient_cobyqa}


def eight():
    rows = []
    for name, method in METHODS.items():
        settings = ((50, 0.0), (100, 0.0), (100, 1e-3))
        found = [[gaps(method, case, *each) for case in EIGHT.values()] for each in settings]
        rows.append([name, *(str((np.array(each) <= WITHIN).sum()) for each in found)])
    show(
        "Eight problems from few runs",
        f"{', '.join(EIGHT)}; three seeds each. Runs of 24 that end within 1% of the optimum.",
        ["method", "50 calls", "100 calls", "100 calls, 0.1% noise"],
        rows,
    )


def held_out():
    rows, totals = [], np.zeros(2 * len(METHODS), dtype=int)
    for name, case in HELD_OUT.items():
        found = [gaps(each, case, n) for n in (50, 100) for each in METHODS.values()]
        totals += (np.array(found) <= WITHIN).sum(axis=1)
        rows.append([name, str(len(case.bounds)), *(percent(np.median(each)) for each in found)])
    show(
        "Problems held out from tuning, from few runs",
        "The median distance from the optimum in three seeds.",
        ["problem", "variables", *(f"{name}, {n}" for n in (50, 100) for name in METHODS)],
        [*rows, ["runs of 24 within 1%", "", *map(str, totals)]],
    )


def bracket():
    study = runpy.run_path(str(BRACKET))["study"].replace(start=None)
    names = ["root_height", "middle_height", "tip_height", "thickness"]

    def solved(x):
        found = study.model(**dict(zip(names, x, strict=True)))
        use = np.r_[found["stress"] / 140, found["deflection"] / 0.6, 180 / found["frequency"]]
        return {"f": found["mass"], "use": use}

    case = Case(solved, [(30, 90), (20, 70), (10, 50), (3, 12)], LIGHTEST_BRACKET)
    show(
        "The CalculiX bracket",
        "The distance from the optimum in three seeds, without a start.",
        ["method", "20 runs", "40 runs"],
        [
            [name, *(", ".join(map(percent, gaps(method, case, n))) for n in (20, 40))]
            for name, method in list(METHODS.items())[:2]
        ],
    )


def cpu():
    rows = []
    for count, elements in ((4, 10), (20, 10), (20, 100), (20, 1000)):
        places, nodes = np.linspace(0, 1, elements), np.linspace(0, 1, count)

        def taper(x, places=places, nodes=nodes):
            return {"f": x.sum(), "use": (1.1 - places) / np.interp(places, nodes, x + 0.1) ** 2}

        start = time.process_time()
        calls = len(Case(taper, [(0.1, 2)] * count, 0).study().optimize(budget=300).runs)
        seconds = (time.process_time() - start) / calls
        rows.append([str(count), f"{elements:,}", f"{seconds:.3f}"])
    show(
        "The search's own time",
        "A budget of 300, on a model that takes almost no time.",
        ["variables", "elements in the constraint", "CPU seconds a call"],
        rows,
    )


def egobox():
    rows = []
    for name, case in EIGHT.items():
        rows.append([name])
        for method in (with_explorer, with_egobox):
            start = time.process_time()
            (gap,) = gaps(method, case, 50, seeds=[0])
            rows[-1] += [percent(gap), f"{(time.process_time() - start) / 50:.3f}"]
    show(
        "Beside egobox",
        "50 calls and one seed: the distance from the optimum, and CPU seconds a call.",
        ["problem", "explorer", "seconds", "egobox", "seconds"],
        rows,
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (eight, held_out, bracket, cpu, egobox)}
    for name in sys.argv[1:] or list(parts)[:-1]:
        parts[name]()
