"""Fronts beside stock NSGA-II at the same budget."""

import sys

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.indicators.igd import IGD
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions

from tests.problems import from_pymoo

SEEDS = range(3)


def true_front(name, problem):
    if name.startswith("dtlz"):
        return problem.pareto_front(get_reference_directions("das-dennis", 3, n_partitions=40))
    return problem.pareto_front(1000)


def main(names):
    print("### Pareto fronts\n")
    print(
        f"Mean distance from the true front to the nearest returned design (IGD), median of "
        f"{len(SEEDS)} seeds. Both return at most 100 designs; NSGA-II uses the whole budget.\n"
    )
    print("| problem | budget | evaluations used | IGD | target: stock NSGA-II's IGD |")
    print("|---|---|---|---|---|")
    for name in names:
        problem = get_problem(name)
        study, distance = from_pymoo(problem), IGD(true_front(name, problem))
        for budget in (5_000, 25_000):
            ours, used, stock = [], [], []
            for seed in SEEDS:
                data = study.optimize(budget=budget, seed=seed, progress=False).data
                ours.append(distance(np.column_stack([data[each] for each in study.minimize])))
                used.append(int(data.evaluations))
                stock.append(distance(minimize(problem, NSGA2(), ("n_eval", budget), seed=seed).F))
            print(
                f"| {name.upper()} | {budget:,} | {np.median(used):,.0f} | {np.median(ours):.4f} "
                f"| {np.median(stock):.4f} |",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:] or ["zdt1", "zdt2", "zdt3", "dtlz2"])
