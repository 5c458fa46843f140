"""Designs a second of the rope splice. Run `python -m tests.benchmarks.rope_splice`."""

import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

from explorer.models import rope_splice
from tests.benchmarks.tables import best_cpu_seconds

DESIGNS, TARGET = 100_000, 20_000
BOX = {
    "diameter": (24, 60),
    "strand_lay_angle": (14, 22),
    "wire_lay_angle": (-20, -10),
    "tension": (50, 300),
    "knot_share": (0, 1),
    "core_share": (0, 1),
    "gap_skew": (0, 1),
}


def rate(construction, designs):
    return DESIGNS / best_cpu_seconds(lambda: rope_splice(construction=construction, **designs))


def peak_megabytes(construction, designs):
    tracemalloc.start()
    rope_splice(construction=construction, **designs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    rng = np.random.default_rng(0)
    designs = {name: rng.uniform(*bounds, DESIGNS) for name, bounds in BOX.items()}
    print("### Rope splice\n")
    print(f"One call with {DESIGNS:,} random designs on one core; CPU time, best of three.\n")
    print("| construction | designs a second | target | peak allocation, MB |\n|---|---|---|---|")
    with threadpool_limits(1):
        for construction in rope_splice.valid["construction"].options:
            speed, memory = rate(construction, designs), peak_megabytes(construction, designs)
            print(f"| {construction} | {speed:,.0f} | {TARGET:,} | {memory:.0f} |")


if __name__ == "__main__":
    main()
