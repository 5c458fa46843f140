import pandas as pd

import explorer as ex
from explorer.engine.options import Options
from explorer.engine.run.choose_workers import seconds_per_call


def test_the_model_is_timed_at_a_start_with_a_short_vector_and_a_catalogue():
    seen = []
    study = ex.Study(
        lambda count, steps: seen.append(steps.tolist()) or {"y": 1},
        {
            "count": ex.Integer(1, 4),
            "steps": ex.Vector(ex.Real(0, 9), length=lambda count: count),
            "belt": ex.Catalog(pd.DataFrame({"least": [1.0, 8.0]}, index=["thin", "thick"])),
        },
        rules=["steps >= least"],
        start={"count": 2, "steps": [3, 4], "belt": "thin"},
    )
    seconds_per_call(study._declaration, Options())
    assert seen[0] == [3, 4]
