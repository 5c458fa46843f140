"""Borgonovo's delta (2007): half the area between the joint density of an input and the output,
and what it would be were they independent.

SALib's kernel estimate skips a slice in which the output is constant, and is upset by a tail.
Here the ranks are counted on a grid. Summing the cells' |excess| would count their noise too, so
one half of the sample says where the excess is positive, and the other how much there is.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from explorer.analyses.sensitivity.given_data import (
    Estimator,
    GivenData,
    SampledInput,
    codes_of,
    first_order,
    quantiles,
    slices_of,
)
from explorer.analyses.sensitivity.saltelli import coverage_factor
from explorer.analyses.sensitivity.sampler import OutputSample
from explorer.words import a_few

_SMOOTHING = 0.8  # in cells
_FINEST, _COARSEST = 512, 4  # cells to a side
_PRICE_OF_OPTIMISM = 0.3  # a finer grid must gain more than this share of the noise it lets in
_Z = 1.96  # standard errors in a 95% interval
_LEAST_FOR_AN_INTERVAL = 1_000  # designs; with fewer, no grid is fine enough to show its own blur

_INDICES = {
    "delta": "expected shift of the output's density once the input is known",
    "delta_conf": "half-width of the 95% interval of delta",
    "S1": "share of the variance from the input alone",
    "S1_conf": "half-width of the 95% interval of S1",
    "noise_floor": "delta that an input without effect stays below, 19 times in 20",
}


class GridEstimate(NamedTuple):
    """What one grid makes of delta."""

    held_out: float  # errs low, as the place of the excess is not known exactly
    optimism: float  # how much more it is if the same designs both place and measure the excess
    error: float  # the standard error of `held_out`


class DeltaEstimator(Estimator):
    def __init__(self, y: NDArray, centred: NDArray, half: NDArray) -> None:
        self._centred, self._half = centred, half
        self._cells = min(_FINEST, max(2 * _COARSEST, 2 ** round(math.log2(len(y)) / 2 + 1)))
        self._bins = (quantiles(codes_of(y)) * self._cells).astype(int)
        deviations = centred - centred.mean()
        self._coverage_factor = coverage_factor(deviations, deviations)

    def indices(self, columns: list[SampledInput]) -> dict[str, NDArray]:
        found = np.transpose([(*self._delta(each), *self._first_order(each)) for each in columns])
        return dict(zip(("delta", "delta_conf", "S1", "S1_conf"), found, strict=True))

    def leading(self, column: SampledInput) -> float:
        return self._delta(column)[0]

    def _delta(self, column: SampledInput) -> tuple[float, float]:
        """A coarse grid blurs the excess and a fine one mistakes noise for it. Both lower the
        held-out figure, so the best grid is taken, and the interval allows for both."""
        grids = self._grids(column)
        best = int(np.argmax([g.held_out - _PRICE_OF_OPTIMISM * g.optimism for g in grids]))
        grid, coarser, coarsest = (grids[min(best + i, len(grids) - 1)] for i in range(3))
        # Blur still hides a third of the last halving's gain if the density is smooth, all of
        # it if the density has an edge, and 2.4 times as much if it has an arcsine's pole.
        gain = max(0.0, grid.held_out - coarser.held_out)
        # One halving may gain little by chance; at an edge, two gain three times as much.
        blur = 2 * max(gain, (grid.held_out - coarsest.held_out) / 3)
        delta = grid.held_out + gain / 3
        if grid.held_out < _Z * grid.error:
            # The best of several figures that are all noise would be biased high.
            delta = float(np.mean([each.held_out for each in grids[-3:]]))
        # Misplaced cells lower the held-out figure about as much as they raise the other, and
        # a part of the cube that no design hit may hold 3/n.
        n = len(self._bins)
        conf = _Z * grid.error + grid.optimism / 2 + blur + 3 / n
        return min(1.0, max(0.0, delta)), conf if n >= _LEAST_FOR_AN_INTERVAL else np.nan

    def _grids(self, column: SampledInput) -> list[GridEstimate]:
        """From fine to coarse. Labels have no neighbours, so they are never merged or smoothed."""
        rows, x = int(column.codes.max()) + 1, column.codes
        if column.ordered:
            rows, x = self._cells, (quantiles(x) * self._cells).astype(int)
        shape = (2, rows, self._cells)
        cells = np.ravel_multi_index((self._half, x, self._bins), shape)
        counts, grids = np.bincount(cells, minlength=math.prod(shape)).reshape(shape), []
        while counts.shape[2] >= _COARSEST:
            grids.append(_measured(counts, _SMOOTHING if column.ordered else 0.0))
            counts = counts[..., ::2] + counts[..., 1::2]
            if column.ordered:
                counts = counts[:, ::2] + counts[:, 1::2]
        return grids

    def _first_order(self, column: SampledInput) -> tuple[float, float]:
        y, n = self._centred, len(self._centred)
        if not np.ptp(y):
            return np.nan, np.nan
        count = 2 * round(n ** (1 / 3))
        by_level = not column.ordered or column.codes.max() < 3 * count
        slices = column.codes if by_level else slices_of(column.codes, count)
        share, sizes = first_order(y, slices), np.bincount(slices)
        within = y - (np.bincount(slices, y) / sizes)[slices]
        influence = (within**2 - (1 - share) * (y - y.mean()) ** 2) / y.var()
        error = math.sqrt(influence.var() / n + 2 * len(sizes) * ((1 - share) / n) ** 2)
        # Sobol points leave less to chance than `first_order` takes off.
        allowance = (1 - share) * len(sizes) / n
        if not by_level:
            # What varies within a slice is missed: at worst about twice what finer slices reveal.
            gain = max(0.0, first_order(y, slices_of(column.codes, 3 * count)) - share)
            share, allowance = share + gain, allowance + 2 * gain
        return share, self._coverage_factor * error + allowance


def _measured(counts: NDArray, smoothing_of_x: float) -> GridEstimate:
    """Delta on one grid: each half of the sample measures the excess density in the cells where
    the other half finds it positive. `counts` has the shape (halves, cells of the input,
    cells of the output)."""
    n, sizes = counts.sum(), np.maximum(counts.sum(axis=(1, 2), keepdims=True), 1)
    of_x, of_y = counts.sum(axis=2, keepdims=True), counts.sum(axis=1, keepdims=True)
    excess = (counts - of_x * of_y / sizes) / n
    smooth = gaussian_filter(excess, (0, smoothing_of_x, _SMOOTHING), truncate=3)
    positive = (smooth > 0)[::-1].astype(float)
    held_out = np.sum(excess * positive)
    optimistic = np.sum(excess * (smooth.sum(axis=0) > 0))
    influence = positive - sum(
        (positive * weights).sum(axis=axis, keepdims=True) / sizes
        for axis, weights in ((1, of_x), (2, of_y))
    )
    influence -= (counts * influence).sum(axis=(1, 2), keepdims=True) / sizes
    return GridEstimate(
        held_out, max(0.0, optimistic - held_out), np.sum(counts * influence**2) ** 0.5 / n
    )


class Delta(GivenData):
    long_names = _INDICES
    leading = "delta"
    estimator = DeltaEstimator

    def notes(self, sample: OutputSample, found: dict[str, NDArray]) -> list[str]:
        reasons = {
            "delta_conf": f"With fewer than {_LEAST_FOR_AN_INTERVAL:,} designs, the delta of {{}} "
            "may be far too low and has no interval. More runs would help.",
            "S1_conf": "The variance of {} rests on too few designs, so its S1 may be far off and "
            "has no interval. Its delta needs no variance.",
        }
        return super().notes(sample, found) + [
            reason.format(a_few(np.array(sample.names)[loose]))
            for name, reason in reasons.items()
            if (loose := sample.usable & np.isnan(found[name]).all(axis=1)).any()
        ]
