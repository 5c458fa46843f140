import numpy as np
import pytest
from scipy.optimize import minimize

import explorer as ex


@pytest.mark.slow
@pytest.mark.parametrize(
    ("centre", "width"), [([0.13], 0.005), ([0.9, 0.2], 0.04), ([0.15, 0.85, 0.8], 0.1)]
)
@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_deep_well_is_found_beside_a_wide_bowl(centre, width, seed):
    def depth(x):
        well = np.exp(-np.square((x - centre) / width).sum(axis=-1))
        return 3 + np.square(x - 0.55).sum(axis=-1) - 2 * well

    study = ex.Study(
        ex.model(lambda x: {"f": depth(x)}, vectorized=True),
        variables={"x": ex.Vector(ex.Real(0, 1), len(centre))},
        minimize="f",
    )
    inside = minimize(depth, centre, method="Nelder-Mead", tol=1e-10).fun
    assert study.optimize(seed=seed).best["f"] == pytest.approx(inside, rel=1e-6)
