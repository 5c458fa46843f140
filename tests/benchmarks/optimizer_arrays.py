"""What the elements of an array cost the optimizer, in a constraint and under a maximum."""

import time

import numpy as np

import explorer as ex
from tests.problems import study_of

STATIONS = 10


def tapered_beam(elements, minimize, constraints):
    """A cantilever whose height runs straight between stations, with a stress in each element."""
    middles = (np.arange(elements) + 0.5) / elements
    stations = np.linspace(0, 1, STATIONS)
    shapes = np.array([np.interp(middles, stations, row) for row in np.eye(STATIONS)])

    def beam(height):
        along = height @ shapes
        return {"mass": along.mean(axis=1), "stress": 4e5 * (1 - middles) / along**2}

    return study_of(beam, {"height": ex.Vector(ex.Real(5, 100), STATIONS)}, minimize, constraints)


def seconds_and_calls(study):
    began = time.process_time()
    calls = [int(study.optimize(seed=seed, progress=False).data.evaluations) for seed in range(3)]
    return (time.process_time() - began) / len(calls), np.median(calls)


def main():
    print("### Array outputs\n")
    print(
        f"A tapered beam of {STATIONS} heights with a stress for each element; CPU time of a whole "
        "run. Target: 1,000 elements take at most 10 times as long as 100.\n"
    )
    print("| study | calls with 100 | with 1,000 | seconds with 100 | with 1,000 | ratio |")
    print("|---|---|---|---|---|---|")
    tapered_beam(10, "mass", ["stress <= 160"]).optimize(progress=False)  # loads the libraries
    for objective, limit in (("mass", "stress <= 160"), ("max(stress)", "mass <= 35")):
        (few, few_calls), (many, many_calls) = (
            seconds_and_calls(tapered_beam(elements, objective, [limit]))
            for elements in (100, 1000)
        )
        print(
            f"| least `{objective}` with `{limit}` | {few_calls:,.0f} | {many_calls:,.0f} "
            f"| {few:.2f} | {many:.2f} | {many / few:.1f} |"
        )


if __name__ == "__main__":
    main()
