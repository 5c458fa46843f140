"""Trusses whose sections come from a list, at a budget of 5,000."""

import numpy as np

from tests.structures import LISTED_TRUSSES

SEEDS = range(5)


def main():
    print("### Sections from a list\n")
    print(f"budget=5,000, {len(SEEDS)} seeds. Target: within 1% of the best published weight.\n")
    print("| truss | published, lb | worst found, lb | median calls to within 1% |")
    print("|---|---|---|---|")
    for name, (study, published) in LISTED_TRUSSES.items():
        weights, firsts = [], []
        for seed in SEEDS:
            result = study.optimize(budget=5000, seed=seed, progress=False)
            history = result.history
            near = (history.violation == 0) & (history.objective <= 1.01 * published)
            weights.append(result.best["weight"] if result.data.feasible else np.inf)
            firsts.append(history.evaluations.values[near].min(initial=5000))
        print(
            f"| {name} | {published} | {max(weights):.2f} | {np.median(firsts):,.0f} |", flush=True
        )


if __name__ == "__main__":
    main()
