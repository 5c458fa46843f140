"""Runs every benchmark, each in a process of its own, and prints the tables of the docs."""

import os
import platform
import subprocess
import sys
from importlib import metadata

BENCHMARKS = [
    "optimizer_classics",
    "optimizer_g_suite",
    "optimizer_fronts",
    "optimizer_cube",
    "optimizer_awkward",
    "optimizer_held_out",
    "sensitivity",
    "reliability",
    "sweep",
    "peers",
    "workers",
    "start_up",
    "belt_splice",
    "spiral_cleaner",
    "rope_splice",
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
