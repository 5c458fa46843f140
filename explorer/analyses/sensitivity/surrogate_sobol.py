"""Sobol indices from a few runs: those of a surrogate, with intervals from its error.

Take a centred output as a vector in the space of functions. Each index is the squared sine of the
angle between that vector and a subspace, and a surrogate with the relative error e points at most
arcsin(e) away from the output. So the true index lies within that angle of the surrogate's.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.sensitivity import saltelli, sobol
from explorer.analyses.sensitivity.input_space import InputSpace, SobolSequence
from explorer.analyses.sensitivity.method import Estimate, Method
from explorer.analyses.sensitivity.output_labels import listed
from explorer.analyses.sensitivity.sampler import Sampler
from explorer.analyses.sensitivity.sobol import TIGHT, largest_power_of_two
from explorer.analyses.sensitivity.training import Training
from explorer.analyses.shared_state import one_blas_thread
from explorer.errors import Caveat
from explorer.surrogates.selection import LEAST_RUNS, POOR_ERROR, Surrogate, runs_for

_MOST_RUNS = 2_000  # more would slow the fit, and seldom improve it
# The estimators on the surrogate: at the most rows they are good to about 0.001.
_LEAST_ROWS, _MOST_ROWS, _MOST_PREDICTIONS = 2**10, 2**14, 400_000
_FLOATS_AT_ONCE = 2_000_000
# Where the model gave no answer, the surrogate is taken to miss by this many times its worst miss.
_MISS_WITHOUT_AN_ANSWER = 3


class SurrogateSobol(Method):
    """Here n is the number of runs."""

    most_missing = sobol.Sobol.most_missing
    treatment = (
        "The surrogate is used there too, though it has no runs there: the indices assume that "
        "the outputs go on smoothly, and the intervals are widened for that."
    )
    effect_of_noise = effect_of_jumps = "Noise adds to the surrogate's error at any budget."
    default_n = _MOST_RUNS

    def __init__(self, space: InputSpace, *, second_order: bool) -> None:
        super().__init__(space)
        self.blocks = saltelli.Blocks(space.groups.values(), space.dimension, second_order)
        self.long_names = (
            sobol.INDICES
            | (sobol.PAIRS if second_order else {})
            | {"surrogate_error": "cross-validated error, as a share of the standard deviation"}
        )

    @property
    def least_n(self) -> int:
        """A slope for each input, with a fifth of the runs held out; a start table may help."""
        fewest = LEAST_RUNS + 2  # one run checks for noise, and one may fail
        known = self.space.known_runs()
        needed = math.ceil(1.25 * (self.space.dimension + 2))
        return max(fewest, needed - (len(known[1]) if known else 0))

    def designs(self, n: int) -> int:
        return n

    def n_within(self, designs: int) -> int:
        return min(designs, _MOST_RUNS)

    def __call__(self, sampler: Sampler, n: int | None, generator: np.random.Generator) -> Estimate:
        training = Training(sampler, n or self.default_n, generator, self.most_missing)
        sample = training.sample
        a, b = self._features(generator)
        shape = (
            len(sample.names),
            saltelli.index_count(self.blocks.inputs, self.blocks.second_order),
        )
        indices, conf = np.full((2, *shape), np.nan)
        error, mean, std = np.full(len(sample.names), np.nan), sample.mean.copy(), sample.std.copy()
        with one_blas_thread():
            for outputs, surrogate, y in training.fits(reference=a):
                error[outputs] = surrogate.error
                found, sampling_error, moments = self._on_surrogate(surrogate, y, a, b, training)
                angle = _angle(surrogate, y, sample.missing[outputs])
                indices[outputs] = found
                conf[outputs] = _half_width(found, angle[:, None]) + sampling_error[:, None]
                # A good surrogate knows the moments better than a few runs do.
                good = surrogate.error <= POOR_ERROR
                mean[outputs[good]], std[outputs[good]] = moments[:, good]
            notes = [*self._on_poor_fit(sampler, training, error, a), *training.notes]
        if self.blocks.inputs == 1:  # all of the variance is this input's
            indices[sample.usable], conf[sample.usable] = 1, 0
        named = self.blocks.named(indices) | self.blocks.named(np.minimum(conf, 1), "_conf")
        named |= {"converged": conf.max(axis=1) <= TIGHT, "surrogate_error": error}
        return Estimate(replace(sample, mean=mean, std=std), training.size, named, notes)

    def _features(self, generator: np.random.Generator) -> tuple[NDArray, NDArray]:
        """Of the samples A and B on which the surrogate is evaluated."""
        affordable = max(_LEAST_ROWS, min(_MOST_ROWS, _MOST_PREDICTIONS // len(self.blocks)))
        sequence = SobolSequence(2 * self.space.dimension, generator)
        a, b = np.hsplit(sequence.take(largest_power_of_two(at_most=affordable)), 2)
        return np.hstack(self.space.features(a)), np.hstack(self.space.features(b))

    def _on_surrogate(
        self, surrogate: Surrogate, y: NDArray, a: NDArray, b: NDArray, training: Training
    ) -> tuple[NDArray, NDArray, NDArray]:
        """The indices, their sampling error from two halves of the rows, and mean and deviation."""
        from_b = np.repeat(self.blocks.from_b, training.widths, axis=1)
        origin, size = y[0], np.abs(y - y[0]).max(axis=0)
        size = np.where(size > 0, size, 1.0)
        centre = np.mean((y - origin) / size, axis=0)
        terms = y.shape[1] * saltelli.index_count(self.blocks.inputs, self.blocks.second_order)
        at_once, halves = max(1, _FLOATS_AT_ONCE // max(from_b.size, terms)), []
        for rows in np.split(np.arange(len(a)), 2):
            sums = np.zeros(())
            for some in np.array_split(rows, math.ceil(len(rows) / at_once)):
                x = np.where(from_b[:, None], b[some], a[some]).reshape(-1, a.shape[1])
                values = (surrogate.predict(x) - origin) / size - centre
                blocks = values.T.reshape(y.shape[1], len(from_b), len(some))
                sums = sums + saltelli.row_terms(blocks, self.blocks.inputs).sum(axis=-1)
            halves.append(sums)
        # A flat surrogate has found no effect.
        first, second, whole = (
            np.nan_to_num(saltelli.from_sums(s)) for s in (*halves, sum(halves))
        )
        indices = np.clip(whole, 0, 1)
        alone, total = slice(self.blocks.inputs), slice(self.blocks.inputs, 2 * self.blocks.inputs)
        indices[:, alone] = np.minimum(indices[:, alone], indices[:, total])
        mean, variance = saltelli.moments(sum(halves))
        moments = np.array([origin + size * (centre + mean), size * np.sqrt(variance.clip(0))])
        return indices, np.abs(first - second).max(axis=1), moments

    def _on_poor_fit(
        self, sampler: Sampler, training: Training, error: NDArray, reference: NDArray
    ) -> list[str]:
        poor, foremost = error > POOR_ERROR, sampler.labels.foremost()
        if not poor.any():
            return []
        matters = poor & foremost if (foremost & ~np.isnan(error)).any() else poor
        worst = int(np.argmax(np.where(matters if matters.any() else poor, error, 0)))
        order = [worst, *(i for i in np.flatnonzero(poor).tolist() if i != worst)]
        names = [training.sample.names[i] for i in order]
        up_to = "up to " if len(names) > 1 else ""
        text = (
            f"The surrogate fits {listed(names)} poorly: its error is {up_to}"
            f"{error[worst]:.0%} of the standard deviation, so the indices are only a rough guide. "
        )
        runs, load_count = training.size, sampler.evaluator.case.declaration.load_count
        needed = runs_for(POOR_ERROR, runs, error[worst], training.error_of_half(worst, reference))
        plain = sobol.FIRST_N * len(self.blocks)

        def more(designs: float) -> str:
            return f"{float(f'{(designs - runs) * load_count:.2g}'):,.0f} more runs"

        if needed <= min(plain, _MOST_RUNS):
            text += f"About {more(needed)} should bring the error to {POOR_ERROR:.0%}."
        else:
            text += (
                f"The error falls slowly: {more(2 * runs)} would help only a little. With "
                f"{plain * load_count:,} runs in all, no surrogate is needed."
            )
        return [Caveat(text) if matters.any() else text]


def _angle(surrogate: Surrogate, y: NDArray, missing: NDArray) -> NDArray:
    """How far the surrogate may point from each output."""
    misses = np.abs(surrogate.held_out - y)
    misses /= np.maximum(np.nanmax(misses, axis=0), np.finfo(float).tiny)
    worst = surrogate.error / np.sqrt(np.maximum(np.nanmean(misses**2, axis=0), 1 / len(y)))
    error = np.sqrt(surrogate.error**2 + missing * (_MISS_WITHOUT_AN_ANSWER * worst) ** 2)
    return np.arcsin(np.minimum(error, 1))


def _half_width(indices: NDArray, angle: NDArray) -> NDArray:
    """The longer arm of the interval."""
    own = np.arcsin(np.sqrt(indices))
    low, high = (np.sin(np.clip(own + turn, 0, np.pi / 2)) ** 2 for turn in (-angle, angle))
    return np.maximum(high - indices, indices - low)
