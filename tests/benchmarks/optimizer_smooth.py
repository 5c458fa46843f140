"""Smooth problems, beside SciPy's SLSQP from the centre of the ranges. Needs `optiprofiler`."""

import numpy as np

from tests.benchmarks import hock_schittkowski as book
from tests.structures import stiffest_beam

# Their functions take from 0.6 to 30 ms a call, where the others take far less.
LEFT_OUT = {f"HS{number}" for number in (67, 70, 85, 88, 89, 90, 91, 92, 105, 119)}


def calls(name):
    """For SLSQP and for explorer: the calls until the best known is first reached, and in all."""
    functions, ours = book.Functions(name), []
    low, high, from_own_start = book.box(functions)
    _, theirs = book.slsqp(functions, (low + high) / 2, low, high)
    data = book.study_of(functions, low, high, ours).optimize(progress=False).data
    answer = float(data.f) if data.feasible else np.inf
    best = min(from_own_start, theirs.min(), answer)
    good = best + 1e-4 * max(abs(best), 1e-2)
    return [
        (np.argmax(np.array(values) <= good) + 1 if end <= good else np.nan, len(values))
        for values, end in ((theirs, theirs.min()), (ours, answer))
    ]


def main():
    found = np.array([calls(name) for name in book.names() if name not in LEFT_OUT])
    print("### Smooth problems\n")
    print(
        f"{len(found)} problems of Hock and Schittkowski, with default settings. Solved means "
        "within 1e-4 of the best that either method, or SLSQP from the book's start, finds. "
        "Target: the answer is first reached within 3 times SLSQP's calls.\n"
    )
    print(
        "| method | solved | median calls to the answer | median calls in all |\n|---|---|---|---|"
    )
    for label, (first, total) in zip(
        ("SLSQP from the centre", "explorer"), found.transpose(1, 2, 0), strict=True
    ):
        solved = np.count_nonzero(~np.isnan(first))
        print(f"| {label} | {solved} | {np.nanmedian(first):,.0f} | {np.median(total):,.0f} |")
    print("\nThe stiffest cantilever of 20 heights. Target: under 10,000 calls.\n")
    print("| limit | error | calls to the answer | calls in all |\n|---|---|---|---|")
    for limit in ("volume == 0.01", "volume <= 0.01"):
        study, optimum = stiffest_beam(limit)
        result = study.optimize(progress=False)
        history, error = result.history, result.best["compliance"] / optimum - 1
        near = (history.violation == 0) & (history.objective <= optimum * (1 + 1e-4))
        first, total = int(history.evaluations[near].min()), int(result.data.evaluations)
        print(f"| `{limit}` | {abs(error):.0e} | {first:,} | {total:,} |")


if __name__ == "__main__":
    main()
