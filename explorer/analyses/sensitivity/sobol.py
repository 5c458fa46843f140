"""Sobol's shares of variance, from a sample that doubles until their intervals are tight."""

import math
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.sensitivity import saltelli
from explorer.analyses.sensitivity.input_space import InputSpace, SobolSequence
from explorer.analyses.sensitivity.method import Method
from explorer.analyses.sensitivity.noise import NEGLIGIBLE, TWINS, Noise, beside
from explorer.analyses.sensitivity.sampler import Estimate, Outputs, OutputSample, Sampler
from explorer.analyses.sensitivity.tails import coverage_factor

TIGHT = 0.02  # the half-width of an interval
# The sample doubles from the first size, until it would pass either limit.
_FIRST_N, _MOST_N, _MOST_DESIGNS = 512, 2**15, 500_000
_SMALL_BESIDE_WIDENING = 0.25  # the sample stops growing once failures make most of an interval
_FLOATS_IN_A_BATCH = 2_000_000


class Sobol(Method):
    long_names: ClassVar[dict[str, str]] = {
        "S1": "share of the variance from the input alone",
        "S1_conf": "half-width of the 95% interval of S1",
        "ST": "share of the variance in which the input has a part",
        "ST_conf": "half-width of the 95% interval of ST",
        "converged": f"every interval is within ±{TIGHT}",
    }
    most_missing = 0.1
    treatment = (
        "The rows of the sample that hold them are left out, and the intervals are widened for "
        "their being as extreme as the most extreme rows that remain."
    )
    effect_of_noise = (
        "That share has been taken off each ST, and the indices are shares of the variance with "
        "the noise in it."
    )
    second_order = False
    least_n = 16
    default_n = _FIRST_N

    def __init__(self, space: InputSpace) -> None:
        super().__init__(space)
        self.inputs = len(space.groups)
        # For each block of the sample, the factors that it takes from B and not from A.
        own = np.zeros((self.inputs, space.dimension), dtype=bool)
        for row, columns in zip(own, space.groups.values(), strict=True):
            row[columns] = True
        none = np.zeros((1, space.dimension), dtype=bool)
        self._from_b = np.concatenate([none, ~none, own, *([~own] if self.second_order else [])])

    def designs(self, n: int) -> int:
        return n * len(self._from_b)

    def floats_per_design(self, outputs: int) -> int:
        return 2 * outputs + 4

    def __call__(self, sampler: Sampler, n: int | None, generator: np.random.Generator) -> Estimate:
        sequence = SobolSequence(2 * self.space.dimension, generator)
        resampling = int(generator.integers(2**63))
        batches: list[Outputs] = []
        done, size = 0, n or _FIRST_N
        while True:
            sampler.evaluator.expected = sampler.evaluator.count + self.designs(size - done)
            batches += self._evaluate(sampler, sequence, done, size)
            sample = sampler.screen(batches, (len(self._from_b), size), self.most_missing)
            noise = sampler.noise(sample, pairs=size // 2)
            # A generator of its own, so that a sample grown to n equals one of n from the start.
            estimate, tight = self._estimate(
                sample, noise, sampler.foremost, np.random.default_rng(resampling)
            )
            if n or tight or size >= _MOST_N or self.designs(2 * size) > _MOST_DESIGNS:
                break
            done, size = size, 2 * size
        if n and n != (below := largest_power_of_two(at_most=n)):
            estimate.notes.append(
                f"n = {n:,} is no power of 2. The intervals hold, but Sobol points are spread most "
                f"evenly at {below:,} or {2 * below:,}."
            )
        return estimate

    def _evaluate(
        self, sampler: Sampler, sequence: SobolSequence, done: int, n: int
    ) -> list[Outputs]:
        at_once, batches = max(1, _FLOATS_IN_A_BATCH // self._from_b.size), []
        for start in range(done, n, at_once):
            a, b = np.hsplit(sequence.take(min(at_once, n - start)), 2)
            twins = self._make_twins(a, b) if start == 0 else None
            batches.append(sampler(np.where(self._from_b[:, None], b, a), twins))
        return batches

    def _make_twins(self, a: NDArray, b: NDArray) -> NDArray:
        """Where B has an input closest to A's, moves it closer still. Only the rows that every n
        has are searched, so that a larger n asks for the same designs."""
        own = self._from_b[2 : 2 + self.inputs]
        distances = np.abs(a - b)[: self.least_n] @ own.T
        rows = np.argsort(distances.min(axis=1))[:TWINS]
        inputs = distances[rows].argmin(axis=1)
        b[rows] = np.where(own[inputs], beside(a[rows]), b[rows])
        return np.array([rows, (2 + inputs) * len(a) + rows])

    def _estimate(
        self,
        sample: OutputSample,
        noise: list[Noise],
        deciding: tuple[str, ...],
        generator: np.random.Generator,
    ) -> tuple[Estimate, bool]:
        """The indices, and whether a larger sample has nothing to add."""
        y, inputs, n = sample.values, self.inputs, sample.values.shape[-1]
        counts = saltelli.resample_counts(n, saltelli.rows_at_once(y, inputs), generator)
        error = saltelli.standard_errors(y, inputs, counts)
        indices, conf = np.full((2, *error.shape), np.nan)
        widening, notes = np.zeros_like(error), []
        for i in np.flatnonzero(sample.usable):
            whole = ~np.isnan(y[i]).any(axis=0)
            kept = y[i] if whole.all() else y[i][:, whole]
            if inputs == 1 and np.array_equal(kept[1], kept[2]):
                indices[i], conf[i] = 1, 0  # all of the variance is this input's
                continue
            indices[i], coverage = saltelli.estimates(y[i], inputs), coverage_factor(kept[:2], kept)
            if noise[i].share > NEGLIGIBLE**2:
                # The noise is in every ST, so it cannot be more than the least of them.
                total = slice(inputs, 2 * inputs)
                indices[i, total] -= min(noise[i].share, indices[i, total].min())
                error[i, total] = np.hypot(error[i, total], noise[i].error)
            if np.isnan(coverage * error[i]).any():
                notes.append(_too_few_designs(sample.names[i]))
                continue
            conf[i] = coverage * np.maximum(error[i], self._least_error(indices[i], kept.shape[1]))
            if lost := self._rows_lost(kept.shape[1], n, sample.missing[i]):
                widening[i] = saltelli.greatest_pull(kept, inputs, indices[i], lost)
        # The objectives and constraints decide, unless none of them has indices.
        decide = sample.usable & np.isin(sample.names, deciding)
        # No larger sample shrinks what failures add to an interval.
        enough = conf <= np.maximum(TIGHT, _SMALL_BESIDE_WIDENING * widening)
        tight = bool(enough[decide if decide.any() else sample.usable].all())
        conf += widening
        named = self._named(indices, "") | self._named(conf, "_conf")
        named["converged"] = conf.max(axis=1) <= TIGHT
        return Estimate(sample, n, named, notes), tight

    def _rows_lost(self, whole: int, n: int, missing: float) -> int:
        """How many rows an index lacks, for each `whole` that it has."""
        designs = 5 if self.second_order else 3  # of a row, that an index rests on
        share = min(1 - whole / n, designs * missing)
        return math.ceil(whole * share / (1 - share))

    def _least_error(self, indices: NDArray, rows: int) -> NDArray:
        """S1 and S2 average products of two designs' outputs. If the output is large only rarely,
        no row may have both large, and the bootstrap sees no scatter. This is the error that the
        product of independent factors has."""
        total = indices[self.inputs : 2 * self.inputs]
        j, k = np.triu_indices(self.inputs if self.second_order else 0, 1)
        squares = np.concatenate([total, np.zeros_like(total), np.minimum(total[j], total[k])])
        return np.sqrt(2 * squares / rows)

    def _named(self, flat: NDArray, suffix: str) -> dict[str, NDArray]:
        first, total, pairs = np.split(flat, [self.inputs, 2 * self.inputs], axis=1)
        named = {f"S1{suffix}": first, f"ST{suffix}": total}
        if self.second_order:
            square = np.full((len(flat), self.inputs, self.inputs), np.nan)
            j, k = np.triu_indices(self.inputs, 1)
            square[:, j, k] = square[:, k, j] = pairs
            named[f"S2{suffix}"] = square
        return named


class SecondOrderSobol(Sobol):
    long_names: ClassVar[dict[str, str]] = Sobol.long_names | {
        "S2": "share of the variance from the interaction of the two inputs",
        "S2_conf": "half-width of the 95% interval of S2",
    }
    second_order = True


def largest_power_of_two(*, at_most: int) -> int:
    return 2 ** (at_most.bit_length() - 1)


def _too_few_designs(name: str) -> str:
    return (
        f"The variance of {name} rests on too few designs, so its indices may be far "
        "off and have no interval. Use a larger n, analyse its logarithm, or use method='pawn' or "
        "'delta', which need no variance."
    )
