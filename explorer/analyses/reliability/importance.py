"""Importance sampling for several constraints at once."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.reliability.limit_states import LimitStates, model_failed
from explorer.analyses.reliability.monte_carlo import batch_sizes
from explorer.analyses.reliability.proposal import Proposal
from explorer.shared_state import one_blas_thread

# The relative standard error that is wanted for a probability of about this size.
TargetError = Callable[[float], float]
# Events beside the constraints, which are numbered from 0.
SYSTEM, NO_ANSWER = -2, -1
_FIRST_SIZES = 300, 20_000  # the least and the most points of a proposal's first draw
_FIRST_SHARE = 0.6  # of the foreseen size, which is often too high
# A further draw aims a little past the need, so that few are needed, and at most doubles.
_OVERSHOOT, _LEAST_DRAW = 1.1, 100


class ImportanceSample:
    """Points from every constraint's proposal, weighted as if drawn from all of them together.

    One sample serves all, so that a point that breaks two constraints counts once for the system.
    """

    def __init__(self, states: LimitStates, proposals: dict[int, Proposal]) -> None:
        self._states, self._proposals = states, proposals
        self._counts = np.zeros(len(proposals), dtype=int)
        # For the failed points alone: their events, and their density under each proposal.
        self._hits: list[NDArray] = []
        self._log_ratios: list[NDArray] = []
        self._weights = np.empty(0)

    def grow(self, rng: np.random.Generator, target_error: TargetError) -> None:
        """Draw from each proposal until its constraint is known well enough, or nothing is left."""
        needs = [
            each.cost / target_error(each.probability) ** 2 for each in self._proposals.values()
        ]
        more = np.clip(_FIRST_SHARE * np.array(needs), *_FIRST_SIZES)
        while (total := min(int(more.sum()), self._states.budget.left)) > 0:
            self._draw(rng.multinomial(total, more / more.sum()), rng)
            short = np.array([self._shortfall(j, target_error) for j in self._proposals])
            growth = np.minimum(_OVERSHOOT * short - 1, 1)
            more = np.where(short > 1, self._counts * growth + _LEAST_DRAW, 0)

    def terms(self, event: int) -> NDArray:
        """One for each point; their mean is the probability of the event."""
        hits = np.concatenate([each[:, event] for each in self._hits])
        return np.pad(hits * self._weights, (0, self._counts.sum() - len(hits)))

    def _draw(self, counts: NDArray, rng: np.random.Generator) -> None:
        mixtures = [each.mixture for each in self._proposals.values()]
        for mixture, count in zip(mixtures, counts, strict=True):
            for size in batch_sizes(count, self._states.dimension):
                z = mixture.draw(size, rng)
                margins = self._states(z)
                fails = (margins < 0).any(axis=1)
                self._hits.append(np.c_[margins < 0, fails, model_failed(margins)][fails])
                with one_blas_thread():
                    self._log_ratios.append(np.array([m.log_ratio(z[fails]) for m in mixtures]))
        self._counts += counts
        shares = self._counts[:, None] / self._counts.sum()
        densities = [(shares * np.exp(np.minimum(r, 700))).sum(axis=0) for r in self._log_ratios]
        self._weights = 1 / np.concatenate(densities)

    def _shortfall(self, j: int, target_error: TargetError) -> float:
        """How many times as large the sample must be."""
        terms = self.terms(j)
        if not (mean := terms.mean()):
            return 2.0 if len(terms) < _FIRST_SIZES[1] else 0.0
        return float((terms / mean).var() / len(terms) / target_error(mean) ** 2)
