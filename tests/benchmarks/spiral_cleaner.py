"""Designs a second for the spiral's dynamics. Run `python -m tests.benchmarks.spiral_cleaner`."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from explorer.models import spiral_cleaner
from tests.benchmarks.tables import best_cpu_seconds

BOX = {"pitch": (35, 65), "wire_diameter": (12, 24), "radius": (45, 90), "speed": (10, 60)}


def rate(count, calls, **fixed):
    rng = np.random.default_rng(0)
    designs = {name: rng.uniform(*bounds, count) for name, bounds in BOX.items()}
    return count / best_cpu_seconds(
        lambda: spiral_cleaner(**designs, load_ripple=0.2, **fixed), calls
    )


if __name__ == "__main__":
    print("### Spiral cleaner\n")
    print("Random designs with load ripple and the stability check; one core, best of three.\n")
    print("| batch | designs a second | target |\n|---|---|---|")
    print(f"| 10,000 of 7 to 14 coils | {rate(10_000, 1):,.0f} | 5,000 |")
    print(f"| 2,000 of 15 to 28 coils | {rate(2_000, 1, length=1000, modulus=1.2e6):,.0f} | |")
    print(f"| 40 of 7 to 14 coils | {rate(40, 20):,.0f} | |")
    print(f"| 1 | {rate(1, 100):,.0f} | |")
