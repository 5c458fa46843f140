"""Accuracy, coverage and cost of failure probabilities and of reliable designs.

Run `python -m tests.benchmarks.reliability [PART [SEEDS]]`. The parts are auto, form, surrogate,
cpu and designs.
"""

import functools
import sys
import time
from typing import NamedTuple

import numpy as np

import explorer as ex
from tests.analyses.reliability.designs import DESIGNS, TARGET
from tests.analyses.reliability.problems import PROBLEMS, standard
from tests.analyses.reliability.public_problems import PUBLIC_PROBLEMS

JUMPS = ("stepped", "pass or fail, two regions", "model fails in a tail")


class Run(NamedTuple):
    ratio: float  # to the exact probability
    covers: bool
    withheld: bool
    warned: bool
    evaluations: int


def inputs(problem):
    return sum(np.size(problem.study.fixed.get(name, 0)) for name in problem.study.uncertain)


def to_six_digits(study):
    @functools.wraps(function := study.model.function)
    def printed(**inputs):
        return {n: np.char.mod("%.5e", v).astype(float) for n, v in function(**inputs).items()}

    return study.replace(model=ex.model(printed, vectorized=True))


def runs(problem, seeds, method, n=None):
    study, found = problem.study if method == "auto" else to_six_digits(problem.study), []
    for seed in range(seeds):
        result = study.reliability(method=method, n=n, seed=seed)
        middle, low, high = (
            result.data[f"failure_probability{end}"].item() / problem.exact
            for end in ("", "_low", "_high")
        )
        warned = any(note.get("kind") == "caveat" for note in result.meta["notes"])
        found.append(
            Run(middle, low <= 1 <= high, np.isnan(low), warned, result.meta["evaluations"])
        )
    return found


def line(name, found):
    ratio, covers, withheld, warned, evaluations = np.array(found, dtype=float).T
    given = withheld == 0
    covered = f"{covers[given].mean():.0%}" if given.any() else "-"
    print(
        f"| {name} | {np.mean(np.abs(ratio - 1) <= 0.1):.0%} | {given.mean():.0%} | {covered} | "
        f"{warned.mean():.0%} | {np.maximum(covers, warned).mean():.0%} | "
        f"{np.median(evaluations):,.0f} |",
        flush=True,
    )


def probabilities(method, seeds, n=None):
    digits = "" if method == "auto" else ", outputs of six digits"
    print(f'\n`method="{method}"`, n = {n or "the default"}{digits}, {seeds} seeds a problem.\n')
    print(
        "| problem | within 10% | has an interval | which covers | warned | covers or warned "
        "| evaluations, median |\n|---|---|---|---|---|---|---|"
    )
    for title, problems in (("closed forms", PROBLEMS), ("otbenchmark", PUBLIC_PROBLEMS)):
        found = {}
        for name, problem in problems.items():
            line(name, found.setdefault(name, runs(problem, seeds, method, n)))
        line(f"**{title}, all {len(found)}**", [run for each in found.values() for run in each])
        small = [name for name in found if inputs(problems[name]) <= 10 and name not in JUMPS]
        line(
            f"**of those, the {len(small)} continuous ones of up to ten inputs**",
            [run for name in small for run in found[name]],
        )


def cpu(seeds):
    """On a margin with a kink, which keeps the surrogate learning to the end."""
    study = standard(lambda x: 3.5 - x[:, :10].max(axis=1) - 0.1 * x[:, 10:].sum(axis=1), 20).study
    started, calls = time.process_time(), 0
    for seed in range(seeds):
        calls += study.reliability(method="surrogate", n=300, seed=seed).meta["evaluations"]
    seconds = (time.process_time() - started) / calls
    print(f"\nA surrogate of 20 inputs and {calls // seeds} runs: {seconds:.3f} s of CPU a run.")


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


PARTS = {
    "auto": (functools.partial(probabilities, "auto"), 10),
    "form": (functools.partial(probabilities, "form"), 10),
    "surrogate": (functools.partial(probabilities, "surrogate", n=200), 5),
    "cpu": (cpu, 1),
    "designs": (reliable_designs, 5),
}


def main(part=None, seeds=None):
    print("### Reliability")
    for name in [part] if part else PARTS:
        measure, usual_seeds = PARTS[name]
        measure(int(seeds or usual_seeds))


if __name__ == "__main__":
    main(*sys.argv[1:])
