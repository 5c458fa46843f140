"""The search for one objective."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import Spot
from explorer.analyses.optimize.ledger import Ledger
from explorer.analyses.optimize.polish import FINE, polish


def search(ledger: Ledger, algorithm: Any, seed: int, *, thorough: bool) -> str:
    rng = np.random.default_rng(seed)
    u = ledger.lattice.snap(rng.random((300, ledger.problem.space.dimension)))
    values = ledger(u)
    ledger.calibrate(values)
    starts = [Spot(u[i], values[i]) for i in ledger.goal.order(values)[:12]]
    ledger.run(polish(ledger.goal, s, ledger.lattice.free(s.u)) for s in starts)
    improve(ledger, ledger.spot.u)
    return "converged"


def improve(ledger: Ledger, u: NDArray) -> None:
    """Polish from this point."""
    spot = Spot(u, ledger(u[None])[0])
    ledger.run([polish(ledger.goal, spot, ledger.lattice.free(u), precision=FINE)])
