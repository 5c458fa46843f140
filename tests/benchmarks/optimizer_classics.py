"""Four textbook designs, beside stock pymoo and SciPy."""

import time

import numpy as np
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from scipy.optimize import NonlinearConstraint, differential_evolution

import explorer as ex
from tests.problems import CLASSICS

SEEDS = range(10)


class ByHand(Problem):
    """A study as a pymoo user would pose it: vectorised, rounded, and scaled by its limits."""

    def __init__(self, study, **inputs):
        self.study, self.inputs = study, inputs
        self.whole = np.array([isinstance(v, ex.Integer) for v in study.variables.values()])
        self.ranges = np.array([(v.low, v.high) for v in study.variables.values()], dtype=float)
        low, high = (self.ranges + np.outer(self.whole, [-0.499, 0.499])).T
        super().__init__(n_var=len(low), n_ieq_constr=len(study.constraints), xl=low, xu=high)

    def answers(self, x):
        x = np.where(self.whole, np.round(x), x)
        values = dict(zip(self.study.variables, x.T, strict=True))
        with np.errstate(all="ignore"):
            values |= self.study.model(**values, **self.inputs)
        excess = []
        for name, operator, limit, *_ in map(str.split, self.study.constraints):
            limit = values[limit] if limit in values else float(limit)
            share = (values[name] - limit) / np.where(limit == 0, 1, limit)
            excess.append(share if operator == "<=" else -share)
        return values[self.study.minimize[0]], np.column_stack(excess)

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"], out["G"] = self.answers(x)

    def value_at(self, x):
        if x is None:
            return np.inf
        objective, excess = self.answers(np.atleast_2d(x))
        return objective[0] if excess.max() <= 1e-6 else np.inf


def ours(study, seed):
    data = study.optimize(seed=seed, progress=False).data
    return float(data[study.minimize[0]]) if data.feasible else np.inf, int(data.evaluations)


def stock(kind):
    def run(study, seed, **inputs):
        problem = ByHand(study, **inputs)
        result = minimize(problem, kind(), seed=seed)
        return problem.value_at(result.X), result.algorithm.evaluator.n_eval

    return run


def scipy_de(study, seed):
    problem, counts = ByHand(study), []

    def excess(x):
        counts.append(len(x := np.atleast_2d(x.T)))
        return problem.answers(x)[1].T

    result = differential_evolution(
        lambda x: problem.answers(np.atleast_2d(x.T))[0],
        problem.ranges,
        constraints=NonlinearConstraint(excess, -np.inf, 0),
        integrality=problem.whole,
        tol=1e-6,
        vectorized=True,
        updating="deferred",
        polish=False,
        rng=seed,
    )
    return problem.value_at(result.x), sum(counts)


def main():
    methods = {"stock GA": stock(GA), "stock DE": stock(DE), "SciPy DE": scipy_de, "explorer": ours}
    print("### Textbook designs\n")
    print(
        f"Default settings, {len(SEEDS)} seeds; solved means feasible and within 1e-4. SciPy's "
        "differential_evolution is vectorised with tol=1e-6. explorer's time includes its "
        "explanation. Target: 10 solved, in at most 0.5 of stock GA's time.\n"
    )
    print("| problem | method | solved | median evaluations | seconds | of stock GA's time |")
    print("|---|---|---|---|---|---|")
    ours(CLASSICS["spring"].study, 0)  # loads the libraries
    for name, (study, optimum) in CLASSICS.items():
        seconds = {}
        for label, method in methods.items():
            start = time.perf_counter()
            found, counts = np.array([method(study, seed) for seed in SEEDS]).T
            seconds[label] = (time.perf_counter() - start) / len(SEEDS)
            print(
                f"| {name} | {label} | {(np.abs(found / optimum - 1) <= 1e-4).sum()} "
                f"| {np.median(counts):,.0f} | {seconds[label]:.3f} "
                f"| {seconds[label] / seconds['stock GA']:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
