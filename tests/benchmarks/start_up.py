"""How long explorer takes to start. Run `python -m tests.benchmarks.start_up`."""

import subprocess
import sys
from pathlib import Path

from tests.benchmarks.tables import best_seconds, show


def seconds(*command):
    return best_seconds(lambda: subprocess.run(command, check=True, capture_output=True), 9)


def main():
    xarray = seconds(sys.executable, "-c", "import xarray")
    ours = {
        "import explorer": seconds(sys.executable, "-c", "import explorer"),
        "explorer --help": seconds(Path(sys.executable).with_name("explorer"), "--help"),
    }
    show(
        "Start-up",
        f"A fresh process, best wall time of nine. `import xarray` takes {xarray:.2f} s.",
        ["command", "seconds", "against `import xarray`", "target"],
        [[f"`{name}`", f"{s:.2f}", f"{s / xarray:.2f}×", "< 1×"] for name, s in ours.items()],
    )


if __name__ == "__main__":
    main()
