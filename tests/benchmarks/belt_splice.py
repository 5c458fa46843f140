"""Speed and memory of the belt splice. Run `python -m tests.benchmarks.belt_splice`."""

import numpy as np
from threadpoolctl import threadpool_limits

from explorer.models import belt_splice
from tests.benchmarks.tables import best_cpu_seconds, peak_megabytes


def random_steps(count, plies):
    return np.random.default_rng(0).uniform(30, 400, (count, plies - 1))


def designs_a_second(steps, calls=1):
    return len(steps) / best_cpu_seconds(lambda: belt_splice(steps=steps), calls)


def main():
    belt_splice(steps=random_steps(1_000_000, 6))
    rows = [
        ("peak memory, a million six-ply splices", f"{peak_megabytes():,.0f} MB", "under 1,000 MB")
    ]
    for plies, count, calls, target in [
        (6, 100_000, 1, "100,000"),
        (6, 50, 500, ""),
        (6, 1, 2000, ""),
        (12, 10_000, 1, ""),
        (64, 100, 1, ""),
    ]:
        rate = designs_a_second(random_steps(count, plies), calls)
        rows.append(
            (f"designs a second, {plies} plies, batch of {count:,}", f"{rate:,.0f}", target)
        )

    print("### Belt splice\n")
    print(
        "Random unequal steps on one core; best CPU time of three; memory of the whole process.\n"
    )
    for row in [("measure", "figure", "target"), ("---",) * 3, *rows]:
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
