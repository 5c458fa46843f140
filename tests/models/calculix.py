"""Solid models in CalculiX, in mm, N and tonnes: a mesh of 20-node bricks in, nodal fields out."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

needs_ccx = pytest.mark.skipif(
    not shutil.which("ccx") and os.environ.get("CI") != "true", reason="CalculiX is not installed"
)

CORNERS = [(0, 0), (2, 0), (2, 2), (0, 2)]
MIDDLES = [(1, 0), (2, 1), (1, 2), (0, 1)]
# A brick's nodes in CalculiX's order, on a grid of half elements.
BRICK = [
    (i, j, k)
    for ring, k in [(CORNERS, 0), (CORNERS, 2), (MIDDLES, 0), (MIDDLES, 2), (CORNERS, 1)]
    for i, j in ring
]


class Solid:
    """A block of bricks, clamped on the given ends of its last axis.

    `grid` holds coordinates by (i, j, k), at every half element. `node[i, j, k]` is a row of the
    results, or -1 where a brick has no node.
    """

    def __init__(self, grid, clamped, *, modulus, poisson, density):
        odd = sum(index % 2 for index in np.indices(grid.shape[:3]))
        self.node = np.where(odd < 2, np.cumsum(odd < 2).reshape(odd.shape) - 1, -1)
        self.points = grid[odd < 2]
        lines = ["*NODE"]
        lines += [f"{n},{x:.10g},{y:.10g},{z:.10g}" for n, (x, y, z) in enumerate(self.points, 1)]
        lines.append("*ELEMENT,TYPE=C3D20R,ELSET=ALL")
        for number, brick in enumerate(np.ndindex(*(size // 2 for size in odd.shape)), 1):
            nodes = [str(self.node[tuple(2 * np.array(brick) + step)] + 1) for step in BRICK]
            lines += [f"{number},{','.join(nodes[:15])},", ",".join(nodes[15:])]
        lines += ["*BOUNDARY", *(f"{n + 1},1,3" for n in self.node[:, :, clamped].flat if n >= 0)]
        lines += ["*MATERIAL,NAME=STEEL", "*ELASTIC", f"{modulus:.10g},{poisson}"]
        lines += ["*DENSITY", f"{density * 1e-12:.10g}", "*SOLID SECTION,ELSET=ALL,MATERIAL=STEEL"]
        self.deck = lines

    def solve(self, *steps):
        """Displacements and stresses by result and node, and the natural frequencies in rad/s.

        A step is a list of lines. A static one gives one result, and *FREQUENCY one for each mode.
        """
        lines = list(self.deck)
        for step in steps:
            lines += ["*STEP", *step, "*NODE FILE", "U", "*EL FILE", "S", "*END STEP"]
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "job.inp").write_text("\n".join(lines) + "\n")
            run = subprocess.run(["ccx", "job"], cwd=folder, capture_output=True, text=True)
            assert "*ERROR" not in run.stdout, run.stdout
            results = Path(folder, "job.frd").read_text().splitlines()
        fields, hertz = {"DISP": [], "STRESS": []}, []
        rows = None
        for line in results:
            if line.startswith("  100CL"):
                value = float(line[12:24]) if "MODAL" in line else None
            elif line.startswith(" -4"):
                fields.get(line.split()[1], []).append(rows := [])
                if value and line.split()[1] == "DISP":
                    hertz.append(value)
            elif line.startswith(" -1") and rows is not None:
                rows.append([float(line[i : i + 12]) for i in range(13, len(line), 12)])
        return np.array(fields["DISP"]), np.array(fields["STRESS"]), 2 * np.pi * np.array(hertz)
