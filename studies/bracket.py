"""What is the lightest tapered bracket that is strong, stiff, and does not shake?

A steel plate, held at its root, carries a force at its tip. Each design is meshed by a short
script and solved by CalculiX, whose program `ccx` must be on the PATH. Give it a budget:
`explorer run bracket --budget 60`.
"""

import sys

import numpy as np

import explorer as ex

# Each design gets a copy of this script with its own numbers, which writes the mesh and runs ccx.
SCRIPT = """
import itertools, shutil, subprocess, sys

root, middle, tip = {{root_height}}, {{middle_height}}, {{tip_height}}
thickness, length, force, modulus = {{thickness}}, {{length}}, {{force}}, {{modulus}}
fineness = round({{fineness}})
if not shutil.which("ccx"):
    sys.exit("error: CalculiX's ccx is not on the PATH. On Debian: apt install calculix-ccx")

# Bricks of 20 nodes. The grid counts half bricks: i along, j upwards and k across.
I, J, K = 24 * fineness, 4 * fineness, 2
RING, SIDES = [(0, 0), (2, 0), (2, 2), (0, 2)], [(1, 0), (2, 1), (1, 2), (0, 1)]
BRICK = [(*p, k) for ring, k in [(RING, 0), (RING, 2), (SIDES, 0), (SIDES, 2), (RING, 1)]
         for p in ring]
bricks = [[(i + a, j + b, c) for a, b, c in BRICK]
          for i, j in itertools.product(range(0, I, 2), range(0, J, 2))]
number = {node: n for n, node in enumerate(sorted(set(itertools.chain(*bricks))), 1)}

deck = ["*NODE"]
for (i, j, k), n in number.items():
    s = i / I  # the height is a parabola through its three values
    height = root * (1 - s) * (1 - 2 * s) + 4 * middle * s * (1 - s) + tip * s * (2 * s - 1)
    deck.append(f"{n}, {s * length:.12g}, {(j / J - 0.5) * height:.12g}, {k / K * thickness:.12g}")
deck.append("*ELEMENT, TYPE=C3D20R, ELSET=PLATE")
for n, brick in enumerate(bricks, 1):
    nodes = [str(number[node]) for node in brick]
    deck += [f"{n}, {', '.join(nodes[:15])},", ", ".join(nodes[15:])]
deck += ["*NSET, NSET=TIP", str(number[I, J // 2, 1]), "*NSET, NSET=EDGE"]
deck += [str(number[i, J, 1]) for i in range(0, I, 2)]

# The root stays plane but may contract: a rigid wall would give its corners an endless stress.
deck.append("*BOUNDARY")
for (i, j, k), n in number.items():
    if i == 0:
        deck += [f"{n}, 1"] + [f"{n}, 2"] * (j == J // 2) + [f"{n}, 3"] * (k == 1)
deck += ["*MATERIAL, NAME=STEEL", "*ELASTIC", f"{modulus:.12g}, 0.3", "*DENSITY", "7.85e-9",
         "*SOLID SECTION, ELSET=PLATE, MATERIAL=STEEL", "*STEP", "*STATIC", "*CLOAD"]
# An even shear over a brick's face: a third to each middle node, less a twelfth at each corner.
for brick in bricks[-J // 2:]:
    for i, j, k in (node for node in brick if node[0] == I):
        share = 1 / 3 if (j + k) % 2 else -1 / 12
        deck.append(f"{number[i, j, k]}, 2, {-force * share / (J // 2):.12g}")
deck += ["*NODE PRINT, NSET=TIP", "U", "*EL PRINT, ELSET=PLATE, TOTALS=ONLY", "EVOL",
         "*EL FILE, NSET=EDGE", "S", "*END STEP", "*STEP", "*FREQUENCY", "2, 1e-8", "*END STEP"]
with open("bracket.inp", "w") as file:
    print(*deck, sep="\\n", file=file)
sys.exit(subprocess.run(["ccx", "bracket"]).returncode)
"""


def read(folder):
    """Mass, deflection and frequency from CalculiX's tables, and the stress along the top edge."""
    tables = (folder / "bracket.dat").read_text()

    def first_row(title):
        rows = (line.split() for line in tables.split(title)[1].splitlines()[1:])
        return [float(word) for word in next(row for row in rows if row and row[0][0].isdigit())]

    block = (folder / "bracket.frd").read_text().split("STRESS")[1].split("\n -3")[0]
    nodes = [line for line in block.splitlines() if line.startswith(" -1")]
    xx, yy, zz, xy, yz, zx = np.array(
        [[float(line[at : at + 12]) for at in range(13, 85, 12)] for line in nodes]
    ).T
    normal = ((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2
    return {
        "mass": 7.85e-6 * first_row("total volume")[0],
        "stress": np.sqrt(normal + 3 * (xy**2 + yz**2 + zx**2)),
        "position": np.linspace(0, 1, len(nodes), endpoint=False),
        "deflection": -first_row("displacements")[2],
        "frequency": first_row("E I G E N V A L U E")[3],
    }


bracket = ex.command(
    [sys.executable, "-I", "mesh_and_solve.py"],
    template=SCRIPT,
    input_file="mesh_and_solve.py",
    read=read,
    name="bracket",
    axes={"stress": "position"},
    defaults={"length": 200.0, "force": 2000.0, "modulus": 210_000.0, "fineness": 1},
    units=dict.fromkeys(["root_height", "middle_height", "tip_height", "thickness", "length"], "mm")
    | {"force": "N", "modulus": "MPa", "fineness": "", "position": ""}
    | {"mass": "kg", "stress": "MPa", "deflection": "mm", "frequency": "Hz"},
    descriptions={
        "root_height": "height at the wall",
        "middle_height": "height halfway along",
        "tip_height": "height under the force",
        "thickness": "thickness of the plate",
        "length": "distance from the wall to the force",
        "force": "force at the tip",
        "modulus": "Young's modulus",
        "fineness": "1 for 12 by 2 bricks, 2 for 24 by 4, and so on",
        "mass": "mass of the bracket",
        "stress": "von Mises stress along the top edge",
        "position": "share of the length, from the wall",
        "deflection": "deflection of the tip",
        "frequency": "lowest natural frequency, which is a sideways swing",
    },
)

study = ex.Study(
    bracket,
    variables={
        "root_height": ex.Real(30, 90),
        "middle_height": ex.Real(20, 70),
        "tip_height": ex.Real(10, 50),
        "thickness": ex.Real(3, 12),
    },
    minimize="mass",
    constraints=["stress <= 140 MPa", "deflection <= 0.6 mm", "frequency >= 180 Hz"],
    # The bracket that exists: a straight taper, cut from 8 mm plate.
    start={"root_height": 60, "middle_height": 45, "tip_height": 30, "thickness": 8},
    uncertain={
        "force": ex.Normal(std=100),
        "modulus": ex.Normal(std=4000),
        "thickness": ex.Uniform(tolerance=0.1),
    },
)
