"""Optimization problems with published optima. The functions take scalars or arrays."""

from typing import NamedTuple

import numpy as np

import explorer as ex


class Known(NamedTuple):
    study: ex.Study
    optimum: float


def welded_beam(weld, length, height, width):
    """A bar welded to a wall and loaded at its tip, in inches and pounds (Rao; Coello 2000)."""
    load, span, young, rigidity = 6000.0, 14.0, 30e6, 12e6
    direct = load / (np.sqrt(2) * weld * length)
    radius = np.sqrt(length**2 / 4 + (weld + height) ** 2 / 4)
    polar = 2 * np.sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    twisting = load * (span + length / 2) * radius / polar
    euler = 4.013 * young * height * width**3 / (6 * span**2)
    return {
        "cost": 1.10471 * weld**2 * length + 0.04811 * height * width * (span + length),
        "shear": np.sqrt(direct**2 + direct * twisting * length / radius + twisting**2),
        "bending": 6 * load * span / (width * height**2),
        "deflection": 4 * load * span**3 / (young * height**3 * width),
        "buckling": euler * (1 - height / (2 * span) * np.sqrt(young / (4 * rigidity))),
    }


WELDED_BEAM_BOUNDS = {
    "weld": (0.125, 2),
    "length": (0.1, 10),
    "height": (0.1, 10),
    "width": (0.1, 2),
}
WELDED_BEAM_LIMITS = [
    "shear <= 13600",
    "bending <= 30000",
    "deflection <= 0.25",
    "buckling >= 6000",
    "weld <= width",
]


def pressure_vessel(shell, head, radius, length):
    """A cylinder with round heads, its plates in sixteenths of an inch (Sandgren 1990)."""
    shell, head = shell / 16, head / 16
    return {
        "cost": 0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + 3.1661 * shell**2 * length
        + 19.84 * shell**2 * radius,
        "shell_spare": shell - 0.0193 * radius,
        "head_spare": head - 0.00954 * radius,
        "volume": np.pi * radius**2 * (length + 4 / 3 * radius),
    }


def speed_reducer(face, module, teeth, span_1, span_2, shaft_1, shaft_2):
    """Golinski's gearbox. Each of g1 to g11 is a demand over its capacity."""
    pinion = module * teeth
    return {
        "weight": 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
        - 1.508 * face * (shaft_1**2 + shaft_2**2)
        + 7.4777 * (shaft_1**3 + shaft_2**3)
        + 0.7854 * (span_1 * shaft_1**2 + span_2 * shaft_2**2),
        "g1": 27 / (face * module * pinion),
        "g2": 397.5 / (face * pinion**2),
        "g3": 1.93 * span_1**3 / (pinion * shaft_1**4),
        "g4": 1.93 * span_2**3 / (pinion * shaft_2**4),
        "g5": np.sqrt((745 * span_1 / pinion) ** 2 + 16.9e6) / (110 * shaft_1**3),
        "g6": np.sqrt((745 * span_2 / pinion) ** 2 + 157.5e6) / (85 * shaft_2**3),
        "g7": pinion / 40,
        "g8": 5 * module / face,
        "g9": face / (12 * module),
        "g10": (1.5 * shaft_1 + 1.9) / span_1,
        "g11": (1.1 * shaft_2 + 1.9) / span_2,
    }


def spring(wire, coil, turns):
    """A helical spring under limits of deflection, shear, surge and size (Arora)."""
    return {
        "weight": (turns + 2) * coil * wire**2,
        "deflection": coil**3 * turns / (71785 * wire**4),
        "shear": (4 * coil - wire) * coil / (12566 * wire**3 * (coil - wire))
        + 1 / (5108 * wire**2),
        "surge": 140.45 * wire / (coil**2 * turns),
        "outside": wire + coil,
    }


def study_of(function, variables, minimize=None, constraints=(), **options):
    """A vectorised study, in which a pair of numbers stands for a real range."""
    variables = {n: ex.Real(*v) if isinstance(v, tuple) else v for n, v in variables.items()}
    model = ex.model(vectorized=True)(function)
    return ex.Study(model, variables, minimize=minimize, constraints=constraints, **options)


CLASSICS = {
    "welded beam": Known(
        study_of(welded_beam, WELDED_BEAM_BOUNDS, "cost", WELDED_BEAM_LIMITS), 1.724852
    ),
    "pressure vessel": Known(
        study_of(
            pressure_vessel,
            {
                "shell": ex.Integer(1, 99),
                "head": ex.Integer(1, 99),
                "radius": (10, 200),
                "length": (10, 200),
            },
            "cost",
            ["shell_spare >= 0", "head_spare >= 0", "volume >= 1296000"],
        ),
        6059.714,
    ),
    "speed reducer": Known(
        study_of(
            speed_reducer,
            {
                "face": (2.6, 3.6),
                "module": (0.7, 0.8),
                "teeth": ex.Integer(17, 28),
                "span_1": (7.3, 8.3),
                "span_2": (7.3, 8.3),
                "shaft_1": (2.9, 3.9),
                "shaft_2": (5.0, 5.5),
            },
            "weight",
            [f"g{i} <= 1" for i in range(1, 12)],
        ),
        2994.471,
    ),
    "spring": Known(
        study_of(
            spring,
            {"wire": (0.05, 2), "coil": (0.25, 1.3), "turns": (2, 15)},
            "weight",
            ["deflection >= 1", "shear <= 1", "surge >= 1", "outside <= 1.5"],
        ),
        0.01266523,
    ),
}


def from_pymoo(problem):
    """One of pymoo's test problems as a study: outputs f0, f1, ..., g0, ... and h0, ..."""
    names = [f"x{i}" for i in range(problem.n_var)]

    def function(**inputs):
        x = np.column_stack([inputs[name] for name in names])
        with np.errstate(all="ignore"):
            out = problem.evaluate(x, return_as_dictionary=True)
        return {f"{k.lower()}{i}": column for k in out for i, column in enumerate(out[k].T)}

    return study_of(
        function,
        {n: (float(a), float(b)) for n, a, b in zip(names, problem.xl, problem.xu, strict=True)},
        [f"f{i}" for i in range(problem.n_obj)],
        [f"g{i} <= 0" for i in range(problem.n_ieq_constr)]
        + [f"h{i} == 0" for i in range(problem.n_eq_constr)],
    )
