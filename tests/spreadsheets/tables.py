"""A small model and the means to write tables for it."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd

import explorer as ex


@ex.model(
    units={"thickness": "mm", "width": "mm", "modulus": "MPa", "share": "", "steps": "mm"}
    | {"angle": "degree", "rate": "1/s", "area": "mm²"}
)
def strip(
    thickness=1.0,
    width=2.0,
    modulus=1.0,
    share=0.5,
    angle=0.0,
    rate=1.0,
    steps=(1.0,),
    grade="6x19",
    coated=False,
):
    return {"area": thickness * width, "total": sum(steps)}


STUDY = ex.Study(strip, {"grade": ex.Choice(["6x19", "007", "Steel"])}, fixed={"rate": 1.0})

STEELS = pd.DataFrame(
    {"strength [MPa]": [235, 355], "price": [1.0, 1.5], "maker": ["A", None], "ore": [None, 2.0]},
    index=["S235", "007"],
)


@ex.model(units={"height": "mm", "stress": "MPa", "mass": "kg"})
def bar(height, load, factor=2.0):
    force = {"down": 1000, "side": 3000}[load]
    stress = force / height * np.array([1, factor])
    return {"mass": height / 10, "stress": stress, "curve": stress / 7}


BAR = ex.Study(
    bar,
    {"height": ex.Real(10, 40), "steel": ex.Catalog(STEELS)},
    minimize="mass * price",
    constraints="stress <= strength",
    rules="height <= 35",
    load_cases={"load": ["down", "side"]},
)


def read(tmp_path, text, encoding="utf-8", study=STUDY):
    path = tmp_path / "designs.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
    return study.evaluate(path)


def workbook(tmp_path, *sheets, formats=None, edit=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, rows in enumerate(sheets, 1):
        sheet = book.create_sheet(f"S{number}")
        for row in rows:
            sheet.append(row)
    for cell, style in (formats or {}).items():
        book.worksheets[0][cell].number_format = style
    if edit:
        edit(book)
    book.save(tmp_path / "designs.xlsx")
    return tmp_path / "designs.xlsx"


def patch(path, old, new):
    """Change a workbook's XML, to make what only other programs write."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in part for part in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part.replace(old, new))


def column(result, name):
    return result.data[name].values.tolist()


def notes(result):
    return " ".join(note["text"] for note in result.meta["notes"])
