"""A record of the designs that each analysis asks for, to show that a change is a pure merge.

The first run writes `.bench/designs.json`, and later runs compare with it. Delete that file to
take a new record. It holds for one machine, since a search follows the last digits of its BLAS.
Arguments choose the entries whose names begin with them.
"""

import hashlib
import json
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import explorer as ex
from tests import test_features_together as together
from tests.analyses.sensitivity.problems import ishigami_problem
from tests.problems import CLASSICS
from tests.reports import awkward
from tests.structures import LISTED_TRUSSES, STRESSED_TRUSS
from tests.studies.shipped import load

RECORD = Path(".bench/designs.json")


def rod(digits=17, noise=0.0, ripple=0.0):
    """As a solver would answer: printed, with random noise, or with a mesh's ripple."""
    generator = np.random.default_rng(0)

    def model(b, h, load=1000.0, strength=200.0):
        error = noise * generator.normal() + ripple * np.sin(1e5 * b * h * load)
        exact = {"area": b * h, "usage": 600 * load / (b * h**2) / strength * (1 + error)}
        return {name: float(f"{value:.{digits}g}") for name, value in exact.items()}

    return ex.Study(
        model,
        {"b": ex.Real(2, 20), "h": ex.Real(10, 60)},
        minimize="area",
        constraints="usage <= 1",
        rules="h <= 6 * b",
        uncertain={"load": ex.Normal(std=60), "strength": ex.LogNormal(std=12)},
    )


AT = {"b": 5.0, "h": 28.0}
ROD_ANALYSES = {
    "optimize": lambda study: study.optimize(),
    "optimize 60": lambda study: study.optimize(budget=60),
    "optimize 500": lambda study: study.optimize(budget=500),
    "reliable": lambda study: study.optimize(reliability=0.99, budget=4000),
    "form": lambda study: study.reliability(AT, method="form"),
    "subset": lambda study: study.reliability(AT, method="subset", n=3000),
    "reliability 80": lambda study: study.reliability(AT, n=80),
    "sobol": lambda study: study.sensitivity(n=64),
    "sobol 50": lambda study: study.sensitivity(budget=50),
    "morris": lambda study: study.sensitivity("morris", n=20, at=AT),
}
SOLVERS = {
    "exact": {},
    "printed": {"digits": 6},
    "noisy": {"noise": 0.02},
    "rippled": {"ripple": 0.003},
}


def with_earlier_runs(analysis, factor):
    """The start table's outputs are right, or with another factor from another model."""
    about = analysis in ("reliability 80", "morris")
    runs = rod().sample(32, at=AT if about else None).runs
    study = rod().replace(start=runs.assign(usage=factor * runs.usage))
    return ROD_ANALYSES[analysis](study)


def entries():
    for solver, options in SOLVERS.items():
        for name, analysis in ROD_ANALYSES.items():
            yield f"rod {solver}: {name}", lambda a=analysis, o=options: a(rod(**o))
    for name in ("optimize", "optimize 60", "sobol 50", "reliability 80"):
        for factor in (1.0, 1.3):
            yield f"earlier runs times {factor}: {name}", partial(with_earlier_runs, name, factor)
    for name, analysis in together.ANALYSES.items():
        yield f"bracket: {name}", analysis
    for name, known in (CLASSICS | {"truss": STRESSED_TRUSS}).items():
        for budget in (None, 100):
            yield f"classic {name}: {budget}", partial(known.study.optimize, budget=budget)
    listed = next(iter(LISTED_TRUSSES.values()))
    yield "listed truss", partial(listed.study.optimize, budget=5000)
    for method in ("sobol", "morris", "fast", "pawn", "delta"):
        yield f"ishigami: {method}", partial(ishigami_problem()[0].sensitivity, method, n=1024)
    for name in ("cam_plate", "belt_splice", "belt_splice_front", "belt_drive"):
        yield f"shipped {name}", partial(load(name)["study"].optimize, budget=3000)
    yield "small front", partial(awkward.distances(2).optimize, budget=80)
    yield "surrogate", lambda: surrogate_study().optimize()
    for name in awkward.NAMES:
        yield f"awkward {name}", partial(awkward.result, name)


def surrogate_study():
    runs = rod().replace(rules=[]).sweep({"b": np.linspace(2, 20, 7), "h": [10, 20, 40, 60]})
    return rod().replace(model=ex.surrogate(runs, ["b", "h"]), uncertain={})


def digest(frame):
    rows = pd.util.hash_pandas_object(frame, index=False).to_numpy()
    return hashlib.sha256(repr(list(frame)).encode() + rows.tobytes()).hexdigest()[:16]


def facts_of(result):
    return {
        "count": result.meta["evaluations"],
        "designs": digest(result.runs),
        "numbers": digest(result.to_dataframe()),
        "summary": str(result),
    }


def main(beginnings):
    warnings.simplefilter("ignore")
    record = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    changed = 0
    for name, analysis in entries():
        if name.startswith(beginnings or ""):
            facts = facts_of(analysis())
            before = record.setdefault(name, facts)
            if other := [key for key in facts if facts[key] != before[key]]:
                print(f"{name}: other {', '.join(other)} ({before['count']}, {facts['count']})")
                changed += 1
    RECORD.parent.mkdir(exist_ok=True)
    RECORD.write_text(json.dumps(record, indent=1))
    print(f"{changed} of {len(record)} analyses differ from the record.")
    return changed


if __name__ == "__main__":
    sys.exit(bool(main(tuple(sys.argv[1:]))))
