"""What the benchmarks share: timing, peak memory, and their Markdown."""

import subprocess
import sys
import time


def best_seconds(action, repeats=5, clock=time.perf_counter):
    seconds = []
    for _ in range(repeats):
        start = clock()
        action()
        seconds.append(clock() - start)
    return min(seconds)


def best_cpu_seconds(action, calls=1):
    """Of one call, from the best of three runs of so many."""
    return best_seconds(lambda: [action() for _ in range(calls)], 3, time.process_time) / calls


def peak_megabytes():
    """Of this process. Linux's ru_maxrss would start from its parent's."""
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if "VmHWM" in line) * 1024 / 1e6


def in_fresh_process(module, *arguments):
    """The numbers that a benchmark prints when it is run again with these arguments."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    return [float(each) for each in subprocess.check_output(command, text=True).split()]


def show(title, method, columns, rows):
    print(f"### {title}\n\n{method}\n")
    for row in [columns, ["---"] * len(columns), *rows]:
        print(f"| {' | '.join(row)} |")
    print()
