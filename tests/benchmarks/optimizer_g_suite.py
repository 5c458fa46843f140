"""pymoo's constrained problems G1 to G24."""

import numpy as np
from pymoo.problems import get_problem

from tests.benchmarks.optimizer_awkward import errors_and_counts
from tests.problems import Known, from_pymoo


def main():
    print("### G1 to G24\n")
    print(
        "budget=100,000 and no other option, 10 seeds. Solved means feasible to 1e-6 and at most "
        "1e-4 above pymoo's optimum, which for G14, G17 and G21 misses the equalities by 1e-4 and "
        "for G20 is infeasible.\n"
    )
    print("| problem | solved (target 8) | median error | median evaluations |\n|---|---|---|---|")
    passed = 0
    for number in range(1, 25):
        problem = get_problem(f"g{number}")
        known = Known(from_pymoo(problem), problem.pareto_front().ravel()[0])
        errors, counts = errors_and_counts(known, range(10), budget=100_000)
        solved = (errors <= 1e-4).sum()
        passed += solved >= 8
        error = f"{np.median(errors):.0e}".replace("inf", "none feasible")
        print(f"| G{number} | {solved} | {error} | {np.median(counts):,.0f} |", flush=True)
    print(f"| **problems solved** | **{passed}** (target 20) | | |")


if __name__ == "__main__":
    main()
