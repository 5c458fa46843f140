"""A design of experiments beside other tools. Run `python -m tests.benchmarks.peers`."""

import inspect
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import explorer as ex
from tests.benchmarks.peer_runs import compiled
from tests.benchmarks.tables import best_seconds, show
from tests.problems import WELDED_BEAM_BOUNDS, WELDED_BEAM_LIMITS, welded_beam

HERE = Path(__file__).parent
VERSIONS = {"openmdao": "3.45.1", "gemseo": "6.3.3", "xyzpy": "1.3.5"}
AXES = {
    name: np.linspace(*bounds, size).tolist()
    for (name, bounds), size in zip(WELDED_BEAM_BOUNDS.items(), (20, 10, 10, 10), strict=True)
}
DESIGNS = 20_000


def python_with(peer):
    """An environment for each peer, since their requirements conflict."""
    folder = HERE.parents[1] / ".bench" / peer
    python = folder / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    install = [python, "-m", "pip", "install", "-q", f"{peer}=={VERSIONS[peer]}"]
    install += ["matplotlib"] * (peer == "xyzpy")  # which it imports and does not declare
    subprocess.run(install, check=True, stdout=sys.stderr)
    return python


def peer_rate(peer, mean_cost):
    with tempfile.TemporaryDirectory() as folder:
        printed = subprocess.check_output(
            [python_with(peer.partition("_")[0]), "-P", "-Wignore", HERE / "peer_runs.py", peer],
            input=json.dumps([inspect.getsource(welded_beam), AXES]),
            text=True,
            cwd=folder,
        )
    seconds, found = map(float, printed.split()[-2:])
    assert np.isclose(found, mean_cost), f"{peer} computed something else"
    return DESIGNS / seconds


def main():
    source = inspect.getsource(welded_beam)
    vectorised = ex.Study(ex.model(welded_beam, vectorized=True), constraints=WELDED_BEAM_LIMITS)
    scalar = vectorised.replace(model=compiled(source, vectorised=False))
    mean_cost = float(vectorised.sweep(AXES).data.cost.mean())
    ours = {
        "vectorised": DESIGNS / best_seconds(lambda: vectorised.sweep(AXES), 3),
        "scalar": DESIGNS / best_seconds(lambda: scalar.sweep(AXES), 3),
    }
    rows = []
    for peer, title, mode, target in [
        ("openmdao", "OpenMDAO {}, DOE driver, no recorder", "vectorised", "≥ 100×"),
        ("gemseo", "GEMSEO {}, vectorised: an objective and constraints", "vectorised", "≥ 100×"),
        ("gemseo_bare", "GEMSEO {}, vectorised: all outputs as one vector", "vectorised", "≥ 100×"),
        ("xyzpy", "xyzpy {}", "scalar", "≥ 1.5×"),
    ]:
        rate = peer_rate(peer, mean_cost)
        figures = [f"{rate:,.0f}", f"{ours[mode]:,.0f} ({mode})", f"{ours[mode] / rate:,.1f}×"]
        rows.append([title.format(VERSIONS[peer.partition("_")[0]]), *figures, target])
    show(
        "A design of experiments, beside other tools",
        "The same 20,000-point grid and the same function of the welded beam (with `math.sqrt` "
        "where it gets scalars), from the call to the results in memory; explorer also checks the "
        "constraints. Designs a second, best of three.",
        ["peer", "its rate", "explorer's", "ratio", "target"],
        rows,
    )


if __name__ == "__main__":
    main()
