"""Speed-up on local workers. Run `python -m tests.benchmarks.workers`."""

import time

import explorer as ex
from tests.benchmarks.tables import best_seconds, show
from tests.problems import WELDED_BEAM_BOUNDS, WELDED_BEAM_LIMITS, welded_beam


def computing(**design):
    end = time.thread_time() + 0.02
    while time.thread_time() < end:
        sum(range(1000))
    return welded_beam(**design)


def sleeping(**design):
    time.sleep(0.1)
    return welded_beam(**design)


def row(title, function, workers, analysis, target):
    variables = {name: ex.Real(*bounds) for name, bounds in WELDED_BEAM_BOUNDS.items()}
    study = ex.Study(function, variables, minimize="cost", constraints=WELDED_BEAM_LIMITS)
    one, many = (best_seconds(lambda n=n: analysis(study, workers=n), 1) for n in (1, workers))
    return [title, str(workers), f"{one:.1f}", f"{many:.1f}", f"{one / many:.2f}×", target]


def sample(n):
    return lambda study, workers: study.sample(n, workers=workers)


def main():
    ex.Study(lambda x: {"y": x}, {"x": ex.Real(0, 1)}, minimize="y").optimize()  # loads libraries
    show(
        "Workers",
        "The welded beam, slowed down. Wall time of the whole call, the cluster's start and end "
        "included.",
        ["run", "workers", "one process, s", "workers, s", "speed-up", "target"],
        [
            row("20 ms of CPU, sample of 3,072", computing, 2, sample(3072), "≥ 1.8×"),
            row("20 ms of CPU, sample of 256", computing, 2, sample(256), ""),
            row("20 ms of CPU, one optimization", computing, 2, ex.Study.optimize, ""),
            row("100 ms asleep, sample of 2,048", sleeping, 8, sample(2048), "≥ 7×"),
            row("100 ms asleep, sample of 256", sleeping, 8, sample(256), ""),
            row("100 ms asleep, one optimization", sleeping, 8, ex.Study.optimize, ""),
        ],
    )


if __name__ == "__main__":
    main()
