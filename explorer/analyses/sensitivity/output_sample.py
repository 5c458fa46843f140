"""Checks a sample's outputs before any index is made: constant, missing, infinite or rounded."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.sensitivity.sampler import Outputs, Sampler, joined, scattered_rows
from explorer.precision import rounding_step

_ROUND_OFF = 16 * np.finfo(float).eps
# An output may be mere round-off if its range is this small, in its unit or beside its own size.
_SMALL, _SMALL_BESIDE_ITSELF = 1e-6, 1e-9
_VALUES_FOR_ROUNDING = 2_000


@dataclass
class OutputSample:
    """A sample's outputs, and what is known of each before any index is."""

    names: list[str]
    # Shape (outputs, ...), with mean 0 and variance 1; NaN where missing or not usable.
    values: NDArray
    mean: NDArray
    std: NDArray
    missing: NDArray  # the share of the designs
    constant: NDArray
    usable: NDArray
    infinite: NDArray  # the share of the designs
    finite_std: NDArray  # of the values that are not infinite
    rounding: NDArray  # the step to which it is rounded, or 0


def screen(sampler: Sampler, batches: Sequence[Outputs], most_missing: float) -> OutputSample:
    """Joins batches along their last axis. An output is usable if it varies, is never infinite,
    and no more than the share `most_missing` of it is missing."""
    names = sampler.names
    values = np.full((len(names), *joined(batches, "").shape), np.nan)
    mean, std = np.full((2, len(names)), np.nan)
    missing, infinite, rounding = np.zeros((3, len(names)))
    constant = np.zeros(len(names), dtype=bool)
    discrete = [factor.levels > 0 for factor in sampler.space.factors]
    for i, name in enumerate(names):
        y = joined(batches, name)
        known = y[np.isfinite(y)]
        missing[i], infinite[i] = np.isnan(y).mean(), np.isinf(y).mean()
        if known.size < 2:
            continue
        if not all(discrete):
            some = known[scattered_rows(known.size, _VALUES_FOR_ROUNDING)]
            rounding[i] = rounding_step(some, discrete_inputs=any(discrete))
        # A power of 2 scales exactly, and keeps the squares from overflowing or vanishing.
        scale = np.ldexp(0.5, np.frexp(np.abs(known).max())[1])
        known /= scale
        origin = known[0]
        known -= origin
        centre, spread = known.mean(), known.std()
        mean[i], std[i] = (origin + centre) * scale, spread * scale
        if missing[i] <= most_missing and not infinite[i]:
            width = float(np.ptp(known))
            is_small = width <= _SMALL_BESIDE_ITSELF or width * scale <= _SMALL
            constant[i] = width <= _ROUND_OFF or (is_small and sampler.is_round_off(name))
            if not constant[i]:
                values[i] = (y / scale - origin - centre) / spread
    finite_std = np.where(constant, 0, std)
    mean, std = np.where(infinite > 0, np.nan, [mean, finite_std])
    usable = (missing <= most_missing) & ~constant & ~np.isnan(mean)
    return OutputSample(
        names, values, mean, std, missing, constant, usable, infinite, finite_std, rounding
    )
