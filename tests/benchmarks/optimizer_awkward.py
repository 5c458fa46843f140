"""Default settings on problems that are each awkward in one way."""

import numpy as np

from tests.awkward_problems import AWKWARD


def errors_and_counts(known, seeds, budget=None):
    """For each seed: how far above the optimum it ended, relatively, and its evaluations."""
    study, optimum = known
    runs = [study.optimize(seed=seed, budget=budget, progress=False).data for seed in seeds]
    found = np.array([run[study.minimize[0]] if run.feasible else np.inf for run in runs])
    return (found - optimum) / abs(optimum), np.array([int(run.evaluations) for run in runs])


def table(title, problems, seeds=range(5)):
    print(f"### {title}\n")
    print(
        f"No budget and no options; solved means feasible and within 1e-4, in {len(seeds)} seeds.\n"
    )
    print(f"| problem | solved (target {len(seeds)}) | worst error | median evaluations |")
    print("|---|---|---|---|")
    for name, known in problems.items():
        errors, counts = errors_and_counts(known, seeds)
        solved, worst = (errors <= 1e-4).sum(), np.abs(errors).max()
        print(f"| {name} | {solved} | {worst:.0e} | {np.median(counts):,.0f} |", flush=True)


if __name__ == "__main__":
    table("Awkward problems", AWKWARD)
