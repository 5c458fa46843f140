"""Sobol's speed, memory and coverage. Run `python -m tests.benchmarks.sensitivity`."""

import multiprocessing
import time

import numpy as np
from threadpoolctl import threadpool_limits

from tests.analyses.sensitivity import problems
from tests.benchmarks.tables import peak_megabytes

INPUTS, OUTPUTS, SEEDS = 8, 10, 100
PROBLEM = {
    "num_vars": INPUTS,
    "names": [f"x{i}" for i in range(INPUTS)],
    "bounds": [[0, 1]] * INPUTS,
}


def model(x):
    weights = np.arange(1, INPUTS + 1.0)
    return {f"y{i}": x @ np.roll(weights, i) + 9 * x[:, 0] * x[:, 1] for i in range(OUTPUTS)}


def ours(n):
    import explorer as ex

    study = problems.study_of(model, {"x": ex.Vector(ex.Real(0, 1), length=INPUTS)})
    return study.sensitivity(n=n, progress=False).data.ST.values


def stock(n):
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    outputs = model(sample(PROBLEM, n, calc_second_order=False, seed=1))
    return np.array([analyze(PROBLEM, y, False, seed=1)["ST"] for y in outputs.values()])


def timed(function, n, repeats):
    function(64)  # loads the libraries
    times = []
    for _ in range(repeats):
        start = time.process_time()
        indices = function(n)
        times.append(time.process_time() - start)
    return min(times), indices


def peak_of_a_run(n):
    ours(n)
    return peak_megabytes()


def speed_and_memory():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        peak = pool.apply(peak_of_a_run, (2**17,))
    (quick, found), (slow, expected) = timed(ours, 2**14, 5), timed(stock, 2**14, 2)
    print("### Sobol indices: speed and memory\n")
    print(
        f"{INPUTS} inputs, {OUTPUTS} outputs and 100 resamples; CPU time of sampling, model and "
        "intervals on one thread, and the peak memory of a whole new process.\n"
    )
    print("| measure | figure | target |\n|---|---|---|")
    print(f"| explorer, n = 2^14 | {quick:.3f} s | |\n| stock SALib, n = 2^14 | {slow:.2f} s | |")
    print(f"| times faster | {slow / quick:.0f} | at least 20 |")
    print(f"| greatest difference in ST | {abs(found - expected).max():.1g} | |")
    print(f"| memory, n = 2^17 | {peak:.0f} MB | under 700 MB |")


def coverage():
    print("\n### Sobol indices: coverage of the 95% intervals\n")
    print(f"Of the intervals given over {SEEDS} seeds, the share that holds the closed form.\n")
    print("| function | n | runs with intervals | S1 | ST | target |\n|---|---|---|---|---|---|")
    for title, (study, first, total) in {
        "Ishigami": problems.ishigami_problem(),
        "Sobol G, 8 inputs": problems.g_problem(),
        "log-normal, σ = 1": problems.log_normal_problem(1),
        "an event of probability 0.008": problems.rare_event_problem(),
    }.items():
        for n in (64, 256, 1024, 4096):
            runs = [study.sensitivity(n=n, seed=seed, progress=False).data for seed in range(SEEDS)]
            given = [data for data in runs if data.ST_conf.notnull().all()]
            shares = [
                f"{np.mean([problems.within_intervals(d, name, truth) for d in given]):.1%}"
                if given
                else "-"
                for name, truth in (("S1", first), ("ST", total))
            ]
            print(f"| {title} | {n} | {len(given)} | {' | '.join(shares)} | about 95% or more |")


def delta_coverage():
    print("\n### Delta indices: error and coverage of the 95% intervals\n")
    print(f"Against quadrature and closed forms, over {SEEDS} seeds, for the worst input.\n")
    print("| function | n | delta's bias | mean ± | delta covered | S1 covered | target |")
    print("|---|---|---|---|---|---|---|")
    for title, (study, delta, first) in {
        "a sum of four normals": problems.normal_sum_problem(),
        "Ishigami": problems.ishigami_delta_problem(),
    }.items():
        for n in (1024, 16384):
            runs = [
                study.sensitivity("delta", n=n, seed=s, progress=False).data for s in range(SEEDS)
            ]
            bias = max(np.mean([data.delta[0] for data in runs], axis=0) - delta, key=abs)
            width = np.mean([data.delta_conf for data in runs], axis=0).max()
            shares = [
                f"{np.mean([problems.within_intervals(d, name, truth) for d in runs], 0).min():.0%}"
                for name, truth in (("delta", delta), ("S1", first))
            ]
            figures = " | ".join([f"{bias:+.3f}", f"{width:.3f}", *shares])
            print(f"| {title} | {n} | {figures} | about 95% or more |")


if __name__ == "__main__":
    with threadpool_limits(1):
        speed_and_memory()
        coverage()
        delta_coverage()
