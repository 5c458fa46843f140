"""Sobol's shares of variance, from a sample that doubles until their intervals are tight."""

import math

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.sensitivity import saltelli
from explorer.analyses.sensitivity.input_space import InputSpace
from explorer.analyses.sensitivity.method import Estimate, Method
from explorer.analyses.sensitivity.saltelli import coverage_factor
from explorer.analyses.sensitivity.sampler import Outputs, OutputSample, Sampler, screen
from explorer.errors import Hint
from explorer.noise import NEGLIGIBLE, NoiseShare
from explorer.sampling import PointSequence, largest_power_of_two, shuffled_sobol
from explorer.words import a_few

TIGHT = 0.02  # the half-width of an interval
# The sample doubles from the first size, until it would pass a limit.
FIRST_N, _MOST_N, _MOST_DESIGNS = 512, 2**15, 500_000
_MOST_VALUES = 50_000_000  # of all outputs; long arrays would otherwise fill the memory
_SMALL_BESIDE_WIDENING = 0.25  # the sample stops growing once failures make most of an interval
_FLOATS_IN_A_BATCH = 2_000_000


PAIRS = {
    "S2": "share of the variance from the interaction of the two inputs",
    "S2_conf": "half-width of the 95% interval of S2",
}
INDICES = {
    "S1": "share of the variance from the input alone",
    "S1_conf": "half-width of the 95% interval of S1",
    "ST": "share of the variance in which the input has a part",
    "ST_conf": "half-width of the 95% interval of ST",
    "converged": f"every interval is within ±{TIGHT}",
}


class Sobol(Method):
    long_names = INDICES
    most_missing = 0.1
    treatment = (
        "The rows of the sample that hold them are left out, and the intervals are widened for "
        "their being as extreme as the most extreme rows that remain."
    )
    effect_of_noise = (
        "That share has been taken off each ST, and the indices are shares of the variance with "
        "the noise in it."
    )
    least_n = saltelli.LEAST_ROWS
    default_n = FIRST_N

    def __init__(self, space: InputSpace, *, second_order: bool = False) -> None:
        super().__init__(space)
        self.blocks = saltelli.Blocks(space.groups.values(), space.dimension, second_order)
        self.long_names = INDICES | (PAIRS if second_order else {})

    def designs(self, n: int) -> int:
        return n * len(self.blocks)

    def n_within(self, designs: int) -> None:
        """The sample doubles for as long as the budget allows."""

    def floats_per_design(self, outputs: int) -> int:
        return 2 * outputs + 4

    def __call__(self, sampler: Sampler, n: int | None, generator: np.random.Generator) -> Estimate:
        sequence = shuffled_sobol(2 * self.space.dimension, generator)
        resampling = int(generator.integers(2**63))
        batches: list[Outputs] = []
        done, size = 0, n or FIRST_N
        while True:
            sampler.expect(self.designs(size - done))
            batches += self._evaluate(sampler, sequence, done, size)
            sample = screen(sampler, batches, self.most_missing)
            noise = sampler.noise(sample.finite_std, pairs=size // 2)
            # A generator of its own, so that a sample grown to n equals one of n from the start.
            estimate, tight = self._estimate(
                sample, noise, sampler.labels.foremost(), np.random.default_rng(resampling)
            )
            if n or tight or not self._may_double(sampler, size):
                break
            done, size = size, 2 * size
        if n and n != (below := largest_power_of_two(at_most=n)):
            estimate.notes.append(
                Hint(
                    f"n = {n:,} is no power of 2. The intervals hold, but Sobol points are spread "
                    f"most evenly at {below:,} or {2 * below:,}."
                )
            )
        return estimate

    def _may_double(self, sampler: Sampler, n: int) -> bool:
        doubled = self.designs(2 * n)
        fits = doubled <= _MOST_DESIGNS and doubled * len(sampler.names) <= _MOST_VALUES
        return n < _MOST_N and fits and self.designs(n) <= sampler.budget.left

    def _evaluate(
        self, sampler: Sampler, sequence: PointSequence, done: int, n: int
    ) -> list[Outputs]:
        at_once, batches = max(1, _FLOATS_IN_A_BATCH // self.blocks.from_b.size), []
        for start in range(done, n, at_once):
            a, b = np.hsplit(sequence(min(at_once, n - start)), 2)
            twins = self.blocks.make_twins(a, b) if start == 0 else None
            batches.append(sampler(self.blocks.mixed(a, b), twins))
        return batches

    def _estimate(
        self,
        sample: OutputSample,
        noise: list[NoiseShare],
        foremost: NDArray,
        generator: np.random.Generator,
    ) -> tuple[Estimate, bool]:
        """The indices, and whether a larger sample has nothing to add."""
        y, inputs, n = sample.values, self.blocks.inputs, sample.values.shape[-1]
        counts = saltelli.resample_counts(n, saltelli.rows_at_once(y, inputs), generator)
        error = saltelli.standard_errors(y, inputs, counts)
        indices, conf = np.full((2, *error.shape), np.nan)
        widening, loose = np.zeros_like(error), []
        for i in np.flatnonzero(sample.usable):
            whole = ~np.isnan(y[i]).any(axis=0)
            kept = y[i] if whole.all() else y[i][:, whole]
            if inputs == 1 and np.array_equal(kept[1], kept[2]):
                indices[i], conf[i] = 1, 0  # all of the variance is this input's
                continue
            if y.size <= saltelli.MOST_FOR_SALIB:
                indices[i] = saltelli.by_salib(y[i], list(self.space.groups))
            else:
                indices[i] = saltelli.by_sums(y[i], inputs)
            coverage = coverage_factor(kept[:2], kept)
            if noise[i].share > NEGLIGIBLE**2:
                # The noise is in every ST, so it cannot be more than the least of them.
                total = slice(inputs, 2 * inputs)
                indices[i, total] -= min(noise[i].share, indices[i, total].min())
                error[i, total] = np.hypot(error[i, total], noise[i].error)
            if np.isnan(coverage * error[i]).any():
                loose.append(sample.names[i])
                continue
            conf[i] = coverage * np.maximum(error[i], self._least_error(indices[i], kept.shape[1]))
            if lost := self._rows_lost(kept.shape[1], n, sample.missing[i]):
                widening[i] = saltelli.greatest_pull(kept, inputs, indices[i], lost)
        # The objectives and constraints decide, unless none of them has indices.
        decide = sample.usable & foremost[: len(y)]
        # No larger sample shrinks what failures add to an interval.
        enough = conf <= np.maximum(TIGHT, _SMALL_BESIDE_WIDENING * widening)
        tight = bool(enough[decide if decide.any() else sample.usable].all())
        conf += widening
        named = self.blocks.named(indices) | self.blocks.named(conf, "_conf")
        named["converged"] = conf.max(axis=1) <= TIGHT
        return Estimate(sample, n, named, too_few_designs(loose)), tight

    def _rows_lost(self, whole: int, n: int, missing: float) -> int:
        """How many rows an index lacks, for each `whole` that it has."""
        designs = 5 if self.blocks.second_order else 3  # of a row, that an index rests on
        share = min(1 - whole / n, designs * missing)
        return math.ceil(whole * share / (1 - share))

    def _least_error(self, indices: NDArray, rows: int) -> NDArray:
        """S1 and S2 average products of two designs' outputs. If the output is large only rarely,
        no row may have both large, and the bootstrap sees no scatter. This is the error that the
        product of independent factors has."""
        total = indices[self.blocks.inputs : 2 * self.blocks.inputs]
        j, k = np.triu_indices(self.blocks.inputs if self.blocks.second_order else 0, 1)
        squares = np.concatenate([total, np.zeros_like(total), np.minimum(total[j], total[k])])
        return np.sqrt(2 * squares / rows)


def too_few_designs(names: list[str]) -> list[str]:
    """The notes on outputs whose tail is too heavy for an interval."""
    if not names:
        return []
    return [
        f"The variance of {a_few(names)} rests on too few designs, so its indices may be far off "
        "and have no interval.",
        Hint(
            "Analyse the logarithm, or use method='pawn' or 'delta', which need no variance. More "
            "runs may help too."
        ),
    ]
