"""Hock and Schittkowski's problems as studies, read from the S2MPJ files of `optiprofiler`.

S2MPJ is by Gratton and Toint. Its own evaluation takes a millisecond or more, so the functions are
put together here from each problem's elements and groups.
"""

import importlib
import importlib.util
import re
import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import explorer as ex


@cache
def _source():
    package = Path(importlib.util.find_spec("optiprofiler").submodule_search_locations[0])
    source = package / "problem_libs" / "s2mpj" / "src"
    sys.path += [str(source), str(source / "python_problems")]
    return source / "python_problems"


def names():
    """The problems of the book, without the later variants."""
    found = [path.stem for path in _source().glob("HS*.py") if re.fullmatch(r"HS\d+", path.stem)]
    return sorted((name for name in found if int(name[2:]) < 120), key=lambda name: int(name[2:]))


def _entry(problem, table, index, default):
    values = getattr(problem, table, ())
    return default if index >= len(values) or values[index] is None else values[index]


class Functions:
    """The objective, and the constraints as g <= 0 and h == 0."""

    def __init__(self, name):
        _source()
        self.problem = problem = getattr(importlib.import_module(name), name)()
        problem.getglobs()
        self.objective = np.array(getattr(problem, "objgrps", []), dtype=int)
        self.rows = np.array(getattr(problem, "congrps", []), dtype=int)
        groups = range(len(self.objective) + len(self.rows))
        types = getattr(problem, "elftype", [])
        self.elements = [
            (getattr(problem, kind), np.array(list(problem.elvar[index]), dtype=int))
            for index, kind in enumerate(types)
        ]
        self.linear = np.zeros((len(groups), problem.n))
        if hasattr(problem, "A"):
            self.linear[: problem.A.shape[0], : problem.A.shape[1]] = problem.A.toarray()
        self.weights = np.zeros((len(groups), len(types)))
        for group in groups:
            members = np.array(list(_entry(problem, "grelt", group, [])), dtype=int)
            weights = np.array(_entry(problem, "grelw", group, 1.0), dtype=float)
            np.add.at(self.weights[group], members, weights)
        self.constant = np.array([np.sum(_entry(problem, "gconst", g, 0.0)) for g in groups])
        self.divisor = np.array([np.sum(_entry(problem, "gscale", g, 1.0)) or 1.0 for g in groups])
        kinds = {group: _entry(problem, "grftype", group, "TRIVIAL") for group in groups}
        self.outer = {g: getattr(problem, kind) for g, kind in kinds.items() if kind != "TRIVIAL"}
        self.low = np.ravel(getattr(problem, "clower", []))
        self.high = np.ravel(getattr(problem, "cupper", []))
        self.equal = self.low == self.high

    def __call__(self, x):
        problem, column = self.problem, np.asarray(x, dtype=float)[:, None]
        with np.errstate(all="ignore"):
            inner = [f(problem, 1, column[at], i) for i, (f, at) in enumerate(self.elements)]
            inner = np.array([np.asarray(each).item() for each in inner])
            groups = self.linear @ column[:, 0] - self.constant + self.weights @ inner
            for group, outer in self.outer.items():
                groups[group] = np.asarray(outer(problem, 1, groups[group], group)).item()
        groups /= self.divisor
        objective, rows = groups[self.objective].sum(), groups[self.rows]
        if hasattr(problem, "H"):
            objective += 0.5 * column[:, 0] @ (problem.H @ column[:, 0])
        sides = np.r_[(rows - self.high)[~self.equal], (self.low - rows)[~self.equal]]
        exists = np.isfinite(np.r_[self.high[~self.equal], self.low[~self.equal]])
        return objective, sides[exists], (rows - self.low)[self.equal]


def slsqp(functions, start, low, high):
    """SciPy's SLSQP: its design, and the objective of each call, infinite where infeasible."""
    known = {}

    def at(x):
        if (key := x.tobytes()) not in known:
            known[key] = functions(np.clip(x, low, high))
        return known[key]

    _, g, h = at(np.array(start))
    constraints = [{"type": "ineq", "fun": lambda x: -at(x)[1]}] * bool(len(g))
    constraints += [{"type": "eq", "fun": lambda x: at(x)[2]}] * bool(len(h))
    with warnings.catch_warnings(action="ignore"):
        end = minimize(
            lambda x: at(x)[0],
            start,
            method="SLSQP",
            bounds=list(zip(low, high, strict=True)),
            constraints=constraints,
            options={"ftol": 1e-9, "maxiter": 300},
        ).x
    return end, np.array([value_if_feasible(*each) for each in known.values()])


def value_if_feasible(objective, g, h):
    holds = (g <= 1e-6).all() and (np.abs(h) <= 1e-6).all() and np.isfinite(objective)
    return objective if holds else np.inf


def box(functions):
    """The book's bounds. A missing one lies two to four times the design's size beyond it."""
    problem = functions.problem
    low, high, start = (np.ravel(each) for each in (problem.xlower, problem.xupper, problem.x0))
    end, values = slsqp(functions, np.clip(start, low, high), low, high)
    end = end if np.isfinite(values.min()) else start
    size = np.maximum(np.maximum(np.abs(start), np.abs(end)), 1)
    below, above = size * np.random.default_rng(0).uniform(2, 4, (2, len(start)))
    low = np.where(np.isfinite(low), low, np.minimum(start, end) - below)
    return low, np.where(np.isfinite(high), high, np.maximum(start, end) + above), values.min()


def study_of(functions, low, high, values):
    """The problem as a study, which appends each call's objective to `values`."""

    def model(**inputs):
        objective, g, h = functions([inputs[f"x{i}"] for i in range(len(low))])
        values.append(value_if_feasible(objective, g, h))
        rows = {f"g{i}": v for i, v in enumerate(g)} | {f"h{i}": v for i, v in enumerate(h)}
        return {"f": objective} | rows

    _, g, h = functions((low + high) / 2)
    constraints = [f"g{i} <= 0" for i in range(len(g))] + [f"h{i} == 0" for i in range(len(h))]
    variables = {f"x{i}": ex.Real(float(low[i]), float(high[i])) for i in range(len(low))}
    return ex.Study(model, variables, minimize="f", constraints=constraints)
