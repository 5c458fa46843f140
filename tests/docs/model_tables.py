"""Rewrites the tables of inputs and outputs in docs/models/, and the drawings, from the code.

Run `python -m tests.docs.model_tables [NAME ...]`.
"""

import re
import sys
from pathlib import Path

from matplotlib.figure import Figure

from explorer import models
from explorer.cli import shipped

PAGES = Path(__file__).parents[2] / "docs" / "models"
START, END = "<!-- generated from the code -->", "<!-- end of generated tables -->"
# Where the default design would hide something that the drawing can show.
DRAWN = {
    "cam_plate": {"impact_law": "transient", "sliding_share": 1, "clamp_factor": 1.15},
    "belt_drive": {"take_up_force": 30},
}


def table(columns, rows):
    lines = [columns, ["---"] * len(columns), *([f"`{row[0]}`", *row[1:]] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def tables(name):
    model = getattr(models, name)
    inputs = table(shipped.INPUT_COLUMNS, shipped.input_rows(model))
    outputs = table(shipped.OUTPUT_COLUMNS, shipped.output_rows(model))
    return f"{START}\n{inputs}\n\n{outputs}\n{END}"


def draw(name):
    figure = Figure((8, 5.2), layout="constrained")
    getattr(models, name).figure(figure, DRAWN.get(name, {}))
    (PAGES / "figures").mkdir(exist_ok=True)
    figure.savefig(PAGES / "figures" / f"{name}.png", dpi=90)


if __name__ == "__main__":
    for name in sys.argv[1:] or models.__all__:
        page = PAGES / f"{name}.md"
        before, after = re.split(f"(?s){START}.*{END}", page.read_text(encoding="utf-8"))
        page.write_text(before + tables(name) + after, encoding="utf-8")
        draw(name)
