"""Runs the model at points of the unit cube, and checks its outputs before any index is made."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.sensitivity import noise
from explorer.analyses.sensitivity.input_space import InputSpace, SobolSequence
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.engine.memory import require_memory
from explorer.errors import unknown

Outputs = dict[str, NDArray]

SMALLER_N = "Use a smaller n, or name fewer outputs"
_TRIAL_DESIGNS = 32
_MOST_FAILURES_PLACED = 10_000
_ROUND_OFF = 16 * np.finfo(float).eps
# An output is tested for noise if its range is this small, in its unit or beside its own size.
_SMALL, _SMALL_BESIDE_ITSELF = 1e-6, 1e-9
_NUDGE, _NUDGED_DESIGNS, _NUDGE_CANDIDATES = 1e-5, 15, 256
_FIRST_REPEATS = 4  # designs run twice, to tell random noise from noise that repeats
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


@dataclass
class Estimate:
    """A method's indices, each of shape (outputs, inputs, ...), or (outputs,) for a flag."""

    sample: OutputSample
    n: int
    indices: dict[str, NDArray]
    notes: list[str] = field(default_factory=list)


class Sampler:
    def __init__(
        self, evaluator: Evaluator, space: InputSpace, wanted: tuple[str, ...] | None
    ) -> None:
        self.evaluator, self.space, self._wanted = evaluator, space, wanted
        self._declared = evaluator.case.declaration.model.outputs or ()
        self._returned: dict[str, None] = {}
        self._is_noise: dict[str, bool] = {}
        self._first: tuple[NDArray, Outputs] | None = None
        self.failed_points = np.empty((0, space.dimension))
        self._twin_gaps: Outputs = {}
        self._repeat_gaps: list[Outputs] = []
        self._repeated = SobolSequence(space.dimension, np.random.default_rng(0))

    @property
    def names(self) -> list[str]:
        needed = self.evaluator.case.declaration.needed_outputs
        return list(self._wanted or self._returned or self._declared or needed)

    @property
    def foremost(self) -> tuple[str, ...]:
        """The outputs that were asked for, or else those of the objectives and constraints."""
        return self._wanted or self.evaluator.case.declaration.needed_outputs

    def __call__(self, u: NDArray, twins: NDArray | None = None) -> Outputs:
        """The outputs at points of shape (..., dimension), in that shape, and NaN if missing.

        `twins`, of shape (2, pairs), has the flat indices of points that are a hair apart.
        """
        points = u.reshape(-1, u.shape[-1])
        if self._wanted and not self._declared and not self._returned:
            outputs = self._trial_first(points)
        else:
            outputs = self._evaluate(points)
        if twins is not None:
            self._twin_gaps = {name: _gaps(each[twins]) for name, each in outputs.items()}
        if self._first is None:
            rows = _scattered_rows(len(points), _NUDGE_CANDIDATES)
            self._first = points[rows], {name: each[rows] for name, each in outputs.items()}
            designs = self.evaluator.expected or 0
            require_memory(designs, 2 * len(self.names), SMALLER_N)
        return {name: values.reshape(u.shape[:-1]) for name, values in outputs.items()}

    def screen(
        self, batches: Sequence[Outputs], shape: tuple[int, ...], most: float
    ) -> OutputSample:
        """Join batches along their last axis. An output is usable if it varies, is never
        infinite, and at `most` that share of it is missing."""
        names = self.names
        values = np.full((len(names), *shape), np.nan)
        mean, std = np.full((2, len(names)), np.nan)
        missing, constant = np.ones(len(names)), np.zeros(len(names), dtype=bool)
        infinite, rounding = np.zeros((2, len(names)))
        discrete = [factor.levels > 0 for factor in self.space.factors]
        for i, name in enumerate(names):
            y = _joined(batches, name)
            known = y[np.isfinite(y)]
            missing[i], infinite[i] = np.isnan(y).mean(), np.isinf(y).mean()
            if known.size < 2:
                continue
            if not all(discrete):
                some = known[_scattered_rows(known.size, _VALUES_FOR_ROUNDING)]
                rounding[i] = noise.rounding_step(some, discrete_inputs=any(discrete))
            # A power of 2 scales exactly, and keeps the squares from overflowing or vanishing.
            scale = np.ldexp(0.5, np.frexp(np.abs(known).max())[1])
            known /= scale
            origin = known[0]
            known -= origin
            centre, spread = known.mean(), known.std()
            mean[i], std[i] = (origin + centre) * scale, spread * scale
            if missing[i] <= most and not infinite[i]:
                constant[i] = self._is_constant(name, float(np.ptp(known)), float(scale))
                if not constant[i]:
                    values[i] = (y / scale - origin - centre) / spread
        finite_std = np.where(constant, 0, std)
        mean, std = np.where(infinite > 0, np.nan, [mean, finite_std])
        usable = (missing <= most) & ~constant & ~np.isnan(mean)
        return OutputSample(
            names, values, mean, std, missing, constant, usable, infinite, finite_std, rounding
        )

    def jumps(self, sample: OutputSample) -> NDArray:
        """For each output, the median change between twins, in its standard deviations."""
        gaps = self._in_deviations([self._twin_gaps], sample)
        return np.array([np.median(each) if each.size else 0.0 for each in gaps])

    def noise(self, sample: OutputSample, pairs: int) -> list[noise.Noise]:
        """Each output's random noise. If twins disagree, up to `pairs` designs are run twice."""

        def suspicious(batches: list[Outputs]) -> bool:
            gaps = self._in_deviations(batches, sample)
            return any((each > noise.SUSPICIOUS).any() for each in gaps)

        if suspicious([self._twin_gaps]):
            self._repeat(min(pairs, _FIRST_REPEATS))
            if suspicious(self._repeat_gaps):
                self._repeat(pairs)
        return [noise.noise_of(each) for each in self._in_deviations(self._repeat_gaps, sample)]

    def _repeat(self, pairs_in_all: int) -> None:
        count = pairs_in_all - sum(len(batch[""]) for batch in self._repeat_gaps)
        if count > 0:
            # In one table, where equal rows are separate runs even with a checkpoint.
            outputs = self(np.stack([self._repeated.take(count)] * 2))
            self._repeat_gaps.append({name: _gaps(each) for name, each in outputs.items()})

    def _in_deviations(self, batches: list[Outputs], sample: OutputSample) -> list[NDArray]:
        found = []
        for name, std in zip(sample.names, sample.finite_std, strict=True):
            gaps = _joined(batches, name) / std if any(batches) and std > 0 else np.empty(0)
            found.append(gaps[np.isfinite(gaps)])
        return found

    def _evaluate(self, points: NDArray) -> Outputs:
        evaluation = self.evaluator(self.space.decode(points))
        room = _MOST_FAILURES_PLACED - len(self.failed_points)
        if room and evaluation.failed.any():
            failed = points[evaluation.failed]
            kept = failed[_scattered_rows(len(failed), room)]
            self.failed_points = np.concatenate([self.failed_points, kept])
        if not evaluation.failed.all():
            self._returned |= dict.fromkeys(evaluation.outputs)
        outputs = {name: evaluation.outputs.get(name) for name in self.names}
        blank = np.broadcast_to(np.nan, len(points))
        # The empty name, which no output can have, keeps the batch's shape if all of it failed.
        return {"": blank} | {name: blank if y is None else y for name, y in outputs.items()}

    def _trial_first(self, points: NDArray) -> Outputs:
        """A few designs before the rest, so that a misspelt output costs little."""
        trial = np.zeros(len(points), dtype=bool)
        trial[_scattered_rows(len(points), _TRIAL_DESIGNS)] = True
        outputs = {name: np.full(len(points), np.nan) for name in ("", *self.names)}
        for rows in (trial, ~trial):
            if rows.any():
                for name, values in self._evaluate(points[rows]).items():
                    outputs[name][rows] = values
            for name in self.names:
                if self._returned and name not in self._returned:
                    raise unknown("output", name, self._returned)
        return outputs

    def _is_constant(self, name: str, relative_range: float, scale: float) -> bool:
        if relative_range <= _ROUND_OFF:
            return True
        if relative_range > _SMALL_BESIDE_ITSELF and relative_range * scale > _SMALL:
            return False
        if name not in self._is_noise:
            self._is_noise[name] = self._jumps_when_nudged(name)
        return self._is_noise[name]

    def _jumps_when_nudged(self, name: str) -> bool:
        """Size cannot tell a residual of 1e-13 from a true output of 1e-13, but smoothness can:
        round-off changes wholly when the inputs move by a hair."""
        assert self._first is not None
        points, outputs = self._first
        y = outputs.get(name, np.full(len(points), np.nan))
        continuous = np.array([factor.levels == 0 for factor in self.space.factors])
        if np.isnan(y).all() or not continuous.any():
            return False
        deviation = np.nan_to_num(np.abs(y - np.nanmedian(y)))
        rows = np.argsort(-deviation, kind="stable")[:_NUDGED_DESIGNS]
        rows = rows[deviation[rows] > 0]
        if not rows.size:
            return False
        # Round-off is a sawtooth, and one size of nudge could be a whole number of its teeth.
        sizes = _NUDGE * np.linspace(1, 4, len(rows))[:, None] ** 0.5
        nudged = points[rows] + sizes * continuous * np.sign(0.5 - points[rows])
        change = np.abs(self._evaluate(nudged)[name] - y[rows])
        return bool(np.mean(change > deviation[rows] / 4) > 0.5)


def _gaps(pairs: NDArray) -> NDArray:
    with np.errstate(invalid="ignore"):  # between two infinities
        return np.abs(pairs[0] - pairs[1])


def _joined(batches: Sequence[Outputs], name: str) -> NDArray:
    return np.concatenate([batch.get(name, batch[""]) for batch in batches], axis=-1)


def _scattered_rows(count: int, most: int) -> NDArray:
    """Up to `most` rows from all over a table. A fixed stride would fall in step with its order."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))
