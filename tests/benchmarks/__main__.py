"""Runs every benchmark, each in a process of its own, and prints its tables."""

import os
import platform
import subprocess
import sys
from importlib import metadata

BENCHMARKS = [
    "few_runs",
    "optimizer_smooth",
    "optimizer_classics",
    "optimizer_g_suite",
    "optimizer_fronts",
    "optimizer_cube",
    "optimizer_discrete",
    "optimizer_arrays",
    "optimizer_awkward",
    "optimizer_held_out",
    "sensitivity_budget",
    "sensitivity",
    "reliability",
    "sweep",
    "store",
    "peers",
    "workers",
    "start_up",
    "models",
]

libraries = (f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "pymoo", "SALib"))
print(
    f"{os.cpu_count()} cores, {platform.system()} on {platform.machine()}, "
    f"Python {platform.python_version()}, {', '.join(libraries)}.\n",
    flush=True,
)
for name in sys.argv[1:] or BENCHMARKS:
    command = [sys.executable, "-m", f"tests.benchmarks.{name}"]
    print(subprocess.check_output(command, text=True).strip(), end="\n\n", flush=True)
