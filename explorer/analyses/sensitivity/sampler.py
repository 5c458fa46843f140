"""Runs the model at points of the unit cube, and checks its outputs before any index is made.

An output may be constant, missing, infinite, rounded or noisy, and noise would pass for an effect
of every input. Each method makes a few twins of its sample's points, so the check for it costs no
run. Only if twins disagree is the model run again, to measure the noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.sensitivity.input_space import InputSpace
from explorer.analyses.sensitivity.output_labels import OutputLabels
from explorer.analyses.start import is_refuted
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.engine.memory import require_memory
from explorer.noise import SUSPICIOUS, NoiseShare, noise_of
from explorer.precision import IF_FITTED, rounding_step

# By label. The empty label, which no output has, is all NaN: it keeps a failed batch's shape.
Outputs = dict[str, NDArray]

SMALLER_N = "Use a smaller n, or name fewer outputs"
_TRIAL_DESIGNS = 8
_MOST_FAILURES_PLACED = 10_000
# Round-off is sought by moving the most extreme of some designs by this share of their ranges.
_NUDGE, _NUDGED_DESIGNS, _NUDGE_CANDIDATES = 1e-5, 15, 256
_JUMP = 0.5  # of a design's distance from the median; no smooth output changes so in a nudge
_TINY = 1e-12
_FIRST_REPEATS = 4  # designs run twice, to tell random noise from noise that repeats
_ROUND_OFF = 16 * np.finfo(float).eps
# An output may be mere round-off if its range is this small, in its unit or beside its own size.
_SMALL, _SMALL_BESIDE_ITSELF = 1e-6, 1e-9
_VALUES_FOR_ROUNDING = 2_000


class Sampler:
    """`wanted` names the outputs, or is None for all. `budget` is in calls of the model."""

    def __init__(
        self,
        evaluator: Evaluator,
        space: InputSpace,
        wanted: tuple[str, ...] | None,
        budget: int | None,
    ) -> None:
        self.evaluator, self.space, self.budget = evaluator, space, evaluator.budget(budget)
        self.labels = OutputLabels(evaluator.case.declaration, wanted)
        self.design_count = self.failure_count = 0
        self.failed_points = np.empty((0, space.dimension))
        self._load_count = evaluator.case.declaration.load_count
        self._first: tuple[NDArray, Outputs] | None = None
        self._nudged: list[tuple[NDArray, Outputs]] = []  # rows of the first, and their outputs
        self._twin_gaps: Outputs = {}
        self._repeat_gaps: list[Outputs] = []

    @property
    def names(self) -> list[str]:
        return self.labels.chosen

    def expect(self, designs: int) -> None:
        """Tells the progress bar of this many more."""
        self.evaluator.expected = self.evaluator.count + designs * self._load_count

    def __call__(self, u: NDArray, twins: NDArray | None = None) -> Outputs:
        """The outputs at points of shape (..., dimension), in that shape, and NaN if missing.

        `twins`, of shape (2, pairs), has the flat indices of points that are a hair apart.
        """
        points = u.reshape(-1, u.shape[-1])
        if self.labels.unchecked:
            outputs = self._trial_first(points, twins)
        else:
            outputs = self._evaluate(points)
        if twins is not None:
            self._twin_gaps = {name: _gaps(each[twins]) for name, each in outputs.items()}
        if self._first is None:
            rows = scattered_rows(len(points), _NUDGE_CANDIDATES)
            self._first = points[rows], {name: each[rows] for name, each in outputs.items()}
            designs = (self.evaluator.expected or 0) // self._load_count
            require_memory(designs, 2 * len(self.names), SMALLER_N)
        return {name: values.reshape(u.shape[:-1]) for name, values in outputs.items()}

    def differs(self, u: NDArray, table: Outputs, row: int) -> bool:
        """Runs one point, and tells whether an output is not that of a table's row for it."""
        again = self._evaluate(u[None])
        chosen = {name: table[name] for name in self.names if name in table}
        return is_refuted(chosen, row, again, IF_FITTED)

    def jumps(self, stds: NDArray) -> NDArray:
        """For each output, the median change between twins, over its standard deviation."""
        gaps = self._scaled([self._twin_gaps], stds)
        return np.array([np.median(each) if each.size else 0.0 for each in gaps])

    def noise(self, stds: NDArray, pairs: int) -> list[NoiseShare]:
        """Each output's random noise. If twins disagree, up to `pairs` designs are run twice."""

        def suspicious(batches: list[Outputs]) -> bool:
            return any((each > SUSPICIOUS).any() for each in self._scaled(batches, stds))

        if suspicious([self._twin_gaps]):
            self._repeat(min(pairs, _FIRST_REPEATS))
            if suspicious(self._repeat_gaps):
                self._repeat(pairs)
        return [noise_of(each) for each in self._scaled(self._repeat_gaps, stds)]

    def is_round_off(self, name: str) -> bool:
        """Size cannot tell a residual of 1e-13 from a true output of 1e-13, but smoothness can:
        round-off changes wholly when the inputs move by a hair."""
        assert self._first is not None
        points, outputs = self._first
        y = joined([outputs], name)
        if np.isnan(y).all() or all(factor.levels for factor in self.space.factors):
            return False
        deviation = np.nan_to_num(np.abs(y - np.nanmedian(y)))
        extreme = np.argsort(-deviation, kind="stable")[:_NUDGED_DESIGNS]
        extreme = extreme[deviation[extreme] > 0]
        if not extreme.size:
            return False
        # The designs that were moved for another output will do, if this one shows at them.
        earlier = [(rows, each) for rows, each in self._nudged if deviation[rows].all()]
        if not earlier and self.budget.left < len(extreme):
            # The twins alone cannot tell round-off from noise, so the size must speak for it too.
            jumps = joined([self._twin_gaps], name) > SUSPICIOUS * deviation.max()
            return bool(jumps.any() and deviation.max() <= _TINY * max(1, np.nanmax(np.abs(y))))
        if not earlier:
            self._nudged.append((extreme, self._evaluate(self._nudge(points[extreme]))))
        rows, nudged = (earlier or self._nudged)[-1]
        change = np.abs(joined([nudged], name) - y[rows])
        return bool(np.mean(change > _JUMP * deviation[rows]) > 0.5)

    def _nudge(self, u: NDArray) -> NDArray:
        continuous = np.array([factor.levels == 0 for factor in self.space.factors])
        # Round-off is a sawtooth, and one size of nudge could be a whole number of its teeth.
        sizes = _NUDGE * np.linspace(1, 4, len(u))[:, None] ** 0.5
        return self.space.moved(u, u + np.where(continuous, sizes * np.sign(0.5 - u), 0.0))

    def _repeat(self, pairs_in_all: int) -> None:
        done = sum(len(batch[""]) for batch in self._repeat_gaps)
        count = int(min(pairs_in_all - done, self.budget.left / 2))
        if count > 0:
            u = self.space.sample(done + count, np.random.default_rng(0))[done:]
            # In one table, where equal rows are separate runs even with a checkpoint.
            outputs = self(np.stack([u, u]))
            self._repeat_gaps.append({name: _gaps(each) for name, each in outputs.items()})

    def _scaled(self, batches: list[Outputs], stds: NDArray) -> list[NDArray]:
        found = []
        # An output that only a later batch has returned has no deviation.
        for name, std in zip(self.names, stds, strict=False):
            gaps = joined(batches, name) / std if any(batches) and std > 0 else np.empty(0)
            found.append(gaps[np.isfinite(gaps)])
        return found

    def _evaluate(self, points: NDArray) -> Outputs:
        evaluation = self.evaluator(self.space.decode(points))
        failed = points[evaluation.failed]
        self.design_count += len(points)
        self.failure_count += len(failed)
        if room := _MOST_FAILURES_PLACED - len(self.failed_points):
            kept = failed[scattered_rows(len(failed), room)]
            self.failed_points = np.concatenate([self.failed_points, kept])
        return {"": np.broadcast_to(np.nan, len(points))} | self.labels.read(evaluation)

    def _trial_first(self, points: NDArray, twins: NDArray | None) -> Outputs:
        """A few designs before the rest, so that a misspelt output costs little."""
        trial = np.zeros(len(points), dtype=bool)
        trial[scattered_rows(len(points), _TRIAL_DESIGNS)] = True
        if twins is not None:  # they may be equal, and are separate runs only in one table
            trial[twins] = False
        parts = [np.flatnonzero(rows) for rows in (trial, ~trial) if rows.any()]
        batches = []
        for rows in parts:
            batches.append(self._evaluate(points[rows]))
            self.labels.check()
        order = np.argsort(np.concatenate(parts))
        return {name: joined(batches, name)[order] for name in ("", *self.names)}


def joined(batches: Sequence[Outputs], name: str) -> NDArray:
    """One output of several batches, along their last axis."""
    return np.concatenate([batch.get(name, batch[""]) for batch in batches], axis=-1)


def scattered_rows(count: int, most: int) -> NDArray:
    """Up to `most` rows from all over a table. A fixed stride would fall in step with its order."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def _gaps(pairs: NDArray) -> NDArray:
    with np.errstate(invalid="ignore"):  # between two infinities
        return np.abs(pairs[0] - pairs[1])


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
