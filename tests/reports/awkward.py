"""Results of every kind and shape that a figure or a page has to cope with."""

import functools
import json

import numpy as np
import pandas as pd
from matplotlib.text import Text

import explorer as ex
from explorer.reports.answers import brief

MARKUP = "</script><img src=x onerror=window.injected=1><b>&amp;"
DOLLARS = r"$\nosuch{$"
LONG = "equivalent_stress_at_the_inner_fillet_of_the_second_mounting_flange"
UNITS = {"width": "mm", "height": "mm", "load": "N", "area": "mm²", "stress": "MPa", "sag": "mm"}


def beam_physics(width, height=20.0, load=1000.0, span=100.0, grade="steel", holes=0):
    modulus = {"steel": 210e3, "alloy": 70e3}.get(grade, 100e3)
    return {
        "area": width * height,
        "stress": 6 * load * span * (1 + holes / 10) / (width * height**2),
        "sag": 4 * load * span**3 / (modulus * width * height**3),
    }


def beam(model=beam_physics, figure=None, **changes):
    """Its optimum is at height 30 and width 10/3, so the area is 100 and falls by 0.5 a MPa."""
    declared = {
        "variables": {"width": ex.Real(2, 20), "height": ex.Real(10, 30)},
        "minimize": "area",
        "constraints": ["stress <= 200 MPa", "sag <= 1 mm"],
        "uncertain": {"load": ex.Normal(std=50), "width": ex.Normal(std=0.05)},
    }
    wrapped = ex.model(model, name="beam", units=UNITS, vectorized=True, figure=figure)
    return ex.Study(wrapped, **declared | changes)


def patchy(width, height=20.0, load=1000.0):
    outputs = beam_physics(width, height, load)
    return outputs | {"stress": np.where(width > 16, np.nan, outputs["stress"])}


def broken(width, height=20.0, load=1000.0):
    if np.any(load > 1500):
        raise ValueError(f"{MARKUP} \udcff")
    return beam_physics(width, height, load)


def hostile(**changes):
    """Markup, dollar signs and length in every text that a user controls."""
    x, y = f"x {DOLLARS}", "<i>y" + LONG

    def model(kind, **given):
        total = given[x] + given[y] * (1 + len(kind) / 50)
        return {f"f {DOLLARS}": total, LONG: given[x] * given[y], "_g <u>": (given[x] - 2) ** 2}

    declared = {
        "variables": {
            x: ex.Real(1, 3),
            y: ex.Real(1, 3),
            "kind": ex.Choice([MARKUP, DOLLARS, "_"]),
        },
        "minimize": f"f {DOLLARS}",
        "constraints": [f"{LONG} >= 3"],
        "uncertain": {x: ex.Normal(std=0.1), y: ex.Normal(std=0.1)},
        "name": MARKUP + DOLLARS,
    }
    units = {x: DOLLARS, y: MARKUP}
    return ex.Study(ex.model(model, units=units, vectorized=True), **declared | changes)


def wide(inputs=24, outputs=30):
    weights = np.random.default_rng(0).random((outputs, inputs)) ** 4

    def model(**given):
        values = weights @ np.array([given[f"input_{i}"] for i in range(inputs)])
        return {f"output_{i}": each for i, each in enumerate(values)}

    return ex.Study(
        ex.model(model, vectorized=True),
        variables={f"input_{i}": ex.Real(0, 1) for i in range(inputs)},
        minimize="output_0",
        constraints=[f"output_{i} >= 1" for i in range(1, outputs)],
        uncertain={f"input_{i}": ex.Normal(std=0.05) for i in range(inputs)},
    )


def distances(count, **changes):
    """The squared distances to `count` points on a circle, which all conflict."""

    def model(x, y, radius=1.0):
        points = radius * np.exp(2j * np.pi * np.arange(count)[:, None] / count)
        return {f"to_{i}": each for i, each in enumerate(np.abs(x + 1j * y - points) ** 2)}

    variables = {"x": ex.Real(-2, 2), "y": ex.Real(-2, 2)}
    names = [f"to_{i}" for i in range(count)]
    return ex.Study(
        ex.model(model, vectorized=True), variables=variables, minimize=names, **changes
    )


def chain(**changes):
    def model(links, count=3):
        return {"length": links.sum(axis=1), "slack": (1 / links).sum(axis=1)}

    return ex.Study(
        ex.model(model, vectorized=True),
        variables={"links": ex.Vector(ex.Real(1, 9), length=lambda count: count)},
        minimize="length",
        constraints=["slack <= 1", "links >= 2"],
        **changes,
    )


STEELS = pd.DataFrame(
    {"strength": [235.0, 355.0, 690.0], "price": [1.0, 1.2, 2.6]}, index=["S235", "S355", MARKUP]
)


@ex.model(
    vectorized=True,
    units={"root": "mm", "tip": "mm", "position": "mm", "sag": "mm", "stress": "MPa", "mass": "kg"}
    | {"strength": "MPa", "force": "N"},
    descriptions={"root": "height at the wall", "sag": "deflection of the tip", "mass": MARKUP},
    axes={"stress": "position"},
)
def cantilever(root, tip, width=10.0, force=1000.0, load="down", strength=235.0):
    """200 mm long, with a height that runs straight from the root to the tip."""
    position = np.linspace(0, 190, 20) + 0 * root[:, None]
    height = root[:, None] + (tip - root)[:, None] * position / 200
    signed = np.reshape(force * np.where(np.asarray(load) == "down", 1.0, -0.6), (-1, 1))
    section = np.reshape(width, (-1, 1)) * height**2 / 6
    return {
        "mass": 7.85e-6 * 200 * width * (root + tip) / 2,
        "position": position,
        "stress": np.abs(signed) * (200 - position) / section,
        "sag": (10 * signed * (200 - position) ** 2 / (210e3 * section * height / 2)).sum(axis=1),
    }


def bracket(**changes):
    """All that a study can state, at once."""
    declared = {
        "variables": {
            "root": ex.Real(10, 60),
            "tip": ex.Real(5, 40),
            "width": ex.Real(4, 12, step=0.5),
            "steel": ex.Catalog(STEELS),
        },
        "minimize": "mass * price",
        "constraints": ["stress <= strength / 1.5", "abs(sag) <= 1 mm", "0.05 <= mass <= 2"],
        "rules": ["tip <= root"],
        "load_cases": {"load": ["down", "up"]},
        "start": START,
        "uncertain": {"force": ex.Normal(1000, 80), "root": ex.Uniform(tolerance=1)},
    }
    return ex.Study(cantilever, **declared | changes)


START = {"root": 40.0, "tip": 30.0, "width": 8.0, "steel": "S355"}
SLIM = START | {"root": 28.0, "tip": 20.0}


def unfinished(result):
    """As a checkpoint holds it when only the first half of the first dimension is done."""
    data = result.data.copy(deep=True)
    half = data["status"].shape[0] // 2
    for array in data.data_vars.values():
        array.values[half:] = {"f": np.nan, "O": "", "U": ""}.get(array.dtype.kind, 0)
    return edited(result, data, complete=False)


def edited(result, data=None, **meta):
    """The result with other arrays, or with other entries in its record."""
    data = (result.data if data is None else data).copy()
    data.attrs["explorer"] = json.dumps(result.meta | meta)
    return ex.Result(data, result.history, result._failures, declared=result._declared)


def words(text):
    """A result's summary, or any text, on one line."""
    return " ".join(str(text).split())


def answer(*results):
    return words(brief(results, most_lines=200))


def texts(figure):
    return [each.get_text().strip() for each in figure.findobj(Text) if each.get_text()]


WIDTHS, HEIGHTS = np.linspace(2, 20, 19), np.linspace(10, 30, 21)
GRADES, MIDDLE = ["steel", "alloy"], {"width": 4.0, "height": 29.0}
FIVE = {"load": [500, 1000], "span": [80, 100], "grade": GRADES, "holes": [0, 1, 2]}
_MAKERS = {
    "line": lambda: beam(patchy).sweep({"width": WIDTHS[::-1]}),
    "contours": lambda: beam().sweep({"width": WIDTHS, "height": HEIGHTS}),
    "patchy_contours": lambda: unfinished(beam(patchy).sweep({"height": HEIGHTS, "width": WIDTHS})),
    "lines_by_label": lambda: beam().sweep({"grade": GRADES, "width": np.geomspace(0.5, 200, 60)}),
    "labels": lambda: beam().sweep({"width": [9], "grade": [MARKUP, DOLLARS, LONG]}),
    "many_labels": lambda: beam().sweep({"width": WIDTHS, "grade": [f"g{i}" for i in range(30)]}),
    "five_axes": lambda: beam(cases=FIVE).sweep({"width": WIDTHS}),
    "one_point": lambda: beam().sweep({"width": [5]}),
    "bare_point": lambda: beam(constraints=[], minimize=[]).evaluate({"width": [5]}),
    "sample": lambda: beam(patchy).sample(500),
    "huge_sample": lambda: beam(cases={"grade": GRADES}).sample(100_000),
    "table": lambda: beam().evaluate({"width": [5, 9, 12], "part": ["A-1", MARKUP, DOLLARS]}),
    "hostile_sample": lambda: hostile(maximize="_g <u>").sample(200),
    "wide_sample": lambda: wide().sample(200),
    "vector_sample": lambda: chain(cases={"count": [2, 4]}).sample(60),
    "optimum": lambda: beam().optimize(),
    "unconstrained": lambda: beam(constraints=[]).optimize(),
    "infeasible": lambda: beam(constraints=["stress <= 20 MPa", "area <= 300"]).optimize(),
    "hostile_optimum": lambda: hostile().optimize(budget=500),
    "wide_optimum": lambda: wide().optimize(budget=1500),
    "cube": lambda: beam(
        broken,
        cases={"load": [500, 1000, 2000], "top": [10, 100, 200]},
        constraints=["stress <= top"],
    ).optimize(budget=400),
    "unfinished_cube": lambda: unfinished(beam(cases={"load": [500, 1000]}).optimize(budget=300)),
    "vector_cube": lambda: chain(cases={"count": [2, 3, 4]}).optimize(budget=400),
    "front": lambda: distances(2).optimize(budget=1500),
    "fronts": lambda: distances(3, cases={"radius": [1, 1.5]}).optimize(budget=1000),
    "five_objectives": lambda: distances(5).optimize(budget=1000),
    "no_front": lambda: distances(2, constraints=["to_0 <= -1"]).optimize(budget=500),
    "reliable": lambda: beam().optimize(reliability=0.999),
    "sobol": lambda: hostile().sensitivity(n=256),
    "wide_morris": lambda: wide().sensitivity("morris"),
    "pawn_by_case": lambda: beam(patchy, cases={"load": [500, 900]}).sensitivity("pawn", n=500),
    "no_indices": lambda: beam(patchy).sensitivity(n=64),
    "bracket": lambda: bracket().optimize(budget=1500),
    "bracket_sweep": lambda: bracket().sweep(
        {"root": np.linspace(15, 60, 10), "tip": [20], "width": [8], "steel": ["S235", "S355"]}
    ),
    "bracket_sample": lambda: bracket().sample(60),
    "bracket_table": lambda: bracket().evaluate(
        pd.DataFrame([START, SLIM, START | {"tip": 40.0, "root": 20.0}])
    ),
    "bracket_scatter": lambda: bracket().sample(400, at=SLIM),
    "bracket_sobol": lambda: bracket().sensitivity(n=128),
    "bracket_reliability": lambda: bracket().reliability(SLIM, method="monte-carlo", n=2000),
    "reliability": lambda: beam().reliability(MIDDLE),
    "none_seen": lambda: beam(cases={"span": [60, 100, 110]}).reliability(
        MIDDLE, method="monte-carlo", n=2000
    ),
    "wide_reliability": lambda: wide().reliability(
        {f"input_{i}": 0.3 for i in range(24)}, method="form"
    ),
}
NAMES = list(_MAKERS)


@functools.cache
def result(name):
    return _MAKERS[name]()
