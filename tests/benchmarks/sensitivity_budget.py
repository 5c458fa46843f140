"""Sobol indices from few runs. Run `python -m tests.benchmarks.sensitivity_budget [seeds]`."""

import sys
import time
import warnings

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

import explorer as ex
from explorer.surrogates.gaussian_process import GaussianProcess
from tests.surrogates.functions import HELD_OUT, ROUGH, SMOOTH, six_digits

TARGETS = {100: 0.025, 300: 0.005}


def study_of(function, bounds):
    names = [f"x{i}" for i in range(len(bounds))]

    @ex.model(vectorized=True)
    def model(**inputs):
        return {"y": six_digits(function(np.column_stack([inputs[name] for name in names])))}

    return ex.Study(model, {name: ex.Real(*each) for name, each in zip(names, bounds, strict=True)})


def by_scipy(function, bounds, n, seed=0):
    ranges = [stats.uniform(low, high - low) for low, high in bounds]
    found = stats.sobol_indices(func=lambda x: function(x.T)[None], n=n, dists=ranges, rng=seed)
    return found.first_order, found.total_order


def trials(function, bounds, budget, seeds):
    study = study_of(function, bounds)
    return [study.sensitivity(budget=budget, seed=s, progress=False).data for s in range(seeds)]


def accuracy(title, problems, seeds):
    print(f"### Sobol indices from a budget: {title}\n")
    print(
        f"The greatest error of any ST in {seeds} seeds, with outputs of six digits. The reference "
        "is SciPy's estimator at n = 2^18; beside ours stands that estimator within the budget.\n"
    )
    print("| function | inputs | 100 calls | SciPy | 300 calls | SciPy |\n" + "|---" * 6 + "|")
    for name, (function, bounds) in problems.items():
        total, cells = by_scipy(function, bounds, 2**18)[1], []
        for budget in TARGETS:
            ours = [data.ST[0] for data in trials(function, bounds, budget, seeds)]
            n = 2 ** int(np.log2(budget / (len(bounds) + 2)))
            plain = [by_scipy(function, bounds, n, seed)[1] for seed in range(seeds)]
            cells += [f"{np.abs(ours - total).max():.4f}", f"{np.abs(plain - total).max():.2f}"]
        print(f"| {name} | {len(bounds)} | {' | '.join(cells)} |", flush=True)
    if problems is SMOOTH:
        print(f"| target | | {TARGETS[100]} | | {TARGETS[300]} | |")
    print()


def coverage(seeds):
    print("### Sobol indices from a budget: rough functions\n")
    print(f"Over {seeds} seeds. The target is intervals that hold 90% of the true S1 and ST.\n")
    print("| function | calls | surrogate_error | worst ST error | mean ± | covered |")
    print("|---" * 6 + "|")
    for name, (function, bounds) in ROUGH.items():
        truth = np.array(by_scipy(function, bounds, 2**18))
        for budget in (30, 100, 300):
            runs = trials(function, bounds, budget, seeds)
            misses = np.abs([[data.S1[0], data.ST[0]] for data in runs] - truth)
            conf = np.array([[data.S1_conf[0], data.ST_conf[0]] for data in runs])
            error = np.nanmedian([data.surrogate_error.item() for data in runs])
            # A run that gives no index at all counts as a miss.
            figures = f"{error:.2f} | {np.nanmax(misses[:, 1]):.2f} | {np.nanmean(conf):.2f}"
            print(f"| {name} | {budget} | {figures} | {np.mean(misses <= conf):.0%} |", flush=True)
    print()


def cpu():
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    def kinked(x):
        return x[:, 0] * np.sum(np.arange(1, 21) / x**2, axis=1) + 30 * np.abs(x[:, 1] - x[:, 2])

    def seconds(action):
        start = time.process_time()
        action()
        return time.process_time() - start

    x = np.random.default_rng(0).uniform(0.5, 1.5, (300, 20))
    kernel = kernels.ConstantKernel() * kernels.Matern(np.ones(20), nu=2.5) + kernels.WhiteKernel()
    with warnings.catch_warnings(action="ignore"):
        theirs = seconds(
            lambda: GaussianProcessRegressor(kernel, normalize_y=True).fit(x, kinked(x))
        )
    ours = seconds(lambda: GaussianProcess(x, kinked(x)))
    whole = seconds(lambda: trials(kinked, [(0.5, 1.5)] * 20, 300, 1))
    print("### Sobol indices from a budget: CPU time at 20 variables and 300 runs\n")
    print("| measure | figure | target |\n|---|---|---|")
    print(f"| the analysis of one output, for each call | {whole / 300:.3f} s | under 0.1 s |")
    print(f"| scikit-learn's Gaussian process over ours, one fit | {theirs / ours:.0f} times | |")


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 5
    with threadpool_limits(1):
        accuracy("smooth functions", SMOOTH, count)
        accuracy("functions that played no part in choosing the settings", HELD_OUT, count)
        coverage(count)
        cpu()
