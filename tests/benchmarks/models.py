"""Speed and memory of the built-in models. Run `python -m tests.benchmarks.models`."""

import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

from explorer import models
from tests.benchmarks.tables import best_cpu_seconds

PLATES = {"thickness": (0.6, 1.6), "width": (2, 6), "length": (20, 55)}
SPIRALS = {"pitch": (35, 65), "wire_diameter": (12, 24), "radius": (45, 90), "speed": (10, 60)}
ROPES = {"diameter": (24, 60), "tension": (50, 300), "knot_share": (0, 1), "core_share": (0, 1)}
# Model, variant, designs in a batch, ranges (with a length for a vector), and fixed inputs.
RUNS = [
    ("cam_plate", "the paper's laws", 100_000, PLATES, {}),
    (
        "cam_plate",
        "transient, with sliding needles",
        10_000,
        PLATES,
        {"impact_law": "transient", "sliding_share": 1},
    ),
    ("belt_drive", "", 100_000, {"speed": (1, 5), "take_up_force": (5, 80)}, {}),
    ("belt_splice", "6 plies", 100_000, {"steps": (30, 400, 5)}, {}),
    ("belt_splice", "12 plies", 10_000, {"steps": (30, 400, 11)}, {}),
    ("belt_splice", "64 plies", 100, {"steps": (30, 400, 63)}, {}),
    ("rope_splice", "6x25", 100_000, ROPES, {"construction": "6x25"}),
    ("spiral_cleaner", "7 to 14 coils", 5_000, SPIRALS, {"load_ripple": 0.2}),
    ("spiral_cleaner", "with unbalance", 5_000, SPIRALS, {"load_ripple": 0.2, "unbalance": 1}),
]


def designs(count, ranges):
    rng = np.random.default_rng(0)
    return {
        name: rng.uniform(low, high, (count, *size)) for name, (low, high, *size) in ranges.items()
    }


def measure(model, count, ranges, fixed):
    batch, one = designs(count, ranges) | fixed, designs(1, ranges) | fixed
    rate = count / best_cpu_seconds(lambda: model(**batch))
    single = best_cpu_seconds(lambda: model(**one), 50)
    tracemalloc.start()
    model(**batch)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{count:,} | {float(f'{rate:.2g}'):,.0f} | {1e3 * single:.2g} | {peak / 1e6:.0f}"


def main():
    print("### Built-in models\n")
    print("Random designs on one core; CPU time, best of three.\n")
    print("| model | variant | batch | designs a second | one design, ms | peak allocation, MB |")
    print("|---|---|--:|--:|--:|--:|")
    for name, variant, *run in RUNS:
        print(f"| `{name}` | {variant} | {measure(getattr(models, name), *run)} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
