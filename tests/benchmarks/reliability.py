"""Accuracy, coverage and cost of failure probabilities.

Run `python -m tests.benchmarks.reliability [SEEDS [METHOD [PART OF A NAME]]]`.
"""

import sys

import numpy as np

from tests.analyses.reliability.designs import DESIGNS, TARGET
from tests.analyses.reliability.problems import PROBLEMS


def runs(problem, method, seeds):
    """For each seed: the estimate over the exact value, whether it is covered, and the cost."""
    rows = []
    for seed in range(seeds):
        data = problem.study.reliability(method=method, seed=seed).data.squeeze()
        covered = data.failure_probability_low <= problem.exact <= data.failure_probability_high
        rows.append([data.failure_probability / problem.exact, covered, data.evaluations])
    return np.array(rows, dtype=float)


def line(name, exact, rows):
    ratio, covered, evaluations = rows.T
    return (
        f"| {name} | {exact} | {ratio.mean() - 1:+.1%} | {np.abs(ratio - 1).max():.1%} | "
        f"{(np.abs(ratio - 1) <= 0.1).mean():.1%} | {covered.mean():.1%} | "
        f"{np.median(evaluations):,.0f} |"
    )


def reliable_designs(seeds):
    print(
        f"\n`optimize(reliability={1 - TARGET})`, {seeds} seeds a problem, against exact optima.\n"
    )
    print(
        "| problem | worst error (target 1%) | feasible | evaluations, median |\n|---|---|---|---|"
    )
    for name, (study, best) in DESIGNS.items():
        found = [study.optimize(reliability=1 - TARGET, seed=seed).data for seed in range(seeds)]
        error = max(abs(float(data.cost) / best - 1) for data in found)
        feasible = sum(bool(data.feasible) for data in found)
        evaluations = np.median([data.evaluations for data in found])
        print(f"| {name} | {error:.2%} | {feasible} of {seeds} | {evaluations:,.0f} |", flush=True)


def main(seeds="40", method="auto", part=""):
    print("### Reliability\n")
    print(
        f'`method="{method}"` with its defaults, {seeds} seeds a problem, against exact values.\n'
    )
    print(
        "| problem | exact | mean error | worst error | within 10% (target: nearly all) "
        "| interval covers (target 95%) | evaluations, median |\n|---|---|---|---|---|---|---|"
    )
    everything = []
    for name, problem in PROBLEMS.items():
        if part in name:
            everything.append(runs(problem, method, int(seeds)))
            print(line(name, f"{problem.exact:.3g}", everything[-1]), flush=True)
    print(line("all", "", np.concatenate(everything)))
    if method == "auto" and not part:
        reliable_designs(max(int(seeds) // 8, 1))


if __name__ == "__main__":
    main(*sys.argv[1:])
