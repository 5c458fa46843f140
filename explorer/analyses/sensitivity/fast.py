"""The extended Fourier amplitude sensitivity test (Saltelli, Tarantola and Chan, 1999).

SALib's curves give all inputs one phase, and frequencies that are multiples of each other, so that
the inputs move in step. Its analysis takes no other frequencies, so both steps are made here.

There are no intervals. Much of the error lies in harmonics that are not counted, which neither a
bootstrap nor repeats with fresh phases can see.
"""

import math

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.sensitivity import saltelli
from explorer.analyses.sensitivity.given_data import codes_of, first_order
from explorer.analyses.sensitivity.method import Estimate, Method
from explorer.analyses.sensitivity.sampler import Outputs, Sampler, screen
from explorer.noise import make_twins
from explorer.sampling import shuffled_sobol
from explorer.words import a_few

_LEAST_HARMONICS, _MOST_HARMONICS = 4, 32
_DEFAULT_N = 2**14 + 1  # gives about 0.01 on smooth models
# The harmonics grow as this power of n; the rest of its growth makes the curves denser.
_GROWTH_OF_HARMONICS = 0.3
_LEAST_VARIANCE = 1e-12  # along a curve, beside the whole; less is round-off
_MOST_LEVELS_AVERAGED = 32
_SEARCHED_FOR_TWINS = 256  # points of the first curve
# The curves all estimate the same variance; if they differ by this factor, they are too short.
_DISAGREEMENT = 1.15
_MOST_LEAKED = 0.05  # of the variance
_MOST_KURTOSIS = 8  # a peak's spectrum reaches past the harmonics that are counted

_INDICES = {
    "S1": "share of the variance from the input alone",
    "ST": "share of the variance in which the input has a part",
}


class Fast(Method):
    long_names = _INDICES
    most_missing = 0.0  # a spectrum needs every point of its curve
    effect_of_noise = "It adds that much to every ST. Sobol indices take it off."

    @property
    def least_n(self) -> int:
        return 4 * _LEAST_HARMONICS**2 * self._frequencies_needed + 1

    @property
    def default_n(self) -> int:
        return max(_DEFAULT_N, self.least_n)

    @property
    def _frequencies_needed(self) -> int:
        """How many slow frequencies there must be. Only the upper half is used, one for each of
        the other inputs, so that none is a multiple of another."""
        return max(1, 2 * self.space.dimension - 3)

    def designs(self, n: int) -> int:
        return n * self.space.dimension

    def floats_per_design(self, outputs: int) -> int:
        return 2 * outputs + 8

    def __call__(self, sampler: Sampler, n: int | None, generator: np.random.Generator) -> Estimate:
        n, space = n or self.default_n, self.space
        harmonics, fastest = self._frequencies(n)
        groups = list(space.groups.values())
        alone = [place for place, columns in enumerate(groups) if len(columns) == 1]
        joint = [place for place, columns in enumerate(groups) if len(columns) > 1]
        batches: list[Outputs] = []
        levels = []
        for place in alone:
            (column,) = groups[place]
            u = self._curve(column, n, fastest, fastest // (2 * harmonics), generator)
            twins = None if batches else make_twins(u, min(n, _SEARCHED_FOR_TWINS))
            batches.append(sampler(u, twins))
            levels.append(self._levels(u, column))
        if joint:
            # A spectrum cannot tell a group's inner interactions from its outer ones, so the
            # designs of its members' curves go to Sobol's estimators.
            blocks = saltelli.Blocks([groups[place] for place in joint], space.dimension, False)
            rows = n * (space.dimension - len(alone)) // len(blocks)
            a, b = np.hsplit(shuffled_sobol(2 * space.dimension, generator)(rows), 2)
            twins = None if batches else blocks.make_twins(a, b)
            batches.append(sampler(blocks.mixed(a, b).reshape(-1, space.dimension), twins))
        sample = screen(sampler, batches, self.most_missing)

        first, total = np.full((2, len(sample.names), len(groups)), np.nan)
        too_sharp = []
        for i in np.flatnonzero(sample.usable):
            on_curves, on_blocks = np.split(sample.values[i], [len(alone) * n])
            curves = on_curves.reshape(len(alone), n)
            for place, y, codes in zip(alone, curves, levels, strict=True):
                first[i, place], total[i, place] = _orders(y, codes, harmonics, fastest)
            if joint:
                found = saltelli.by_sums(on_blocks.reshape(len(blocks), -1), len(joint))
                first[i, joint], total[i, joint] = np.split(found, 2)
            first[i] = np.clip(first[i], 0, 1)
            # The overtones of the slow inputs count as the fast one's, but ST cannot take what the
            # others cause alone.
            room_left = 1 - np.nansum(first[i]) + first[i]
            leaked = (total[i] - room_left > _MOST_LEAKED)[alone].any()
            total[i] = np.maximum(np.minimum(total[i], room_left), first[i])
            if leaked or (alone and _too_sharp(curves)):
                too_sharp.append(sample.names[i])
        notes = []
        if too_sharp:
            notes.append(
                f"The indices of {a_few(too_sharp)} may be far off: FAST's curves cannot follow "
                "so sharp a change. Sobol indices can."
            )
        if joint:
            names = a_few([list(space.groups)[place] for place in joint])
            notes.append(f"FAST cannot take {names} as a whole, so Sobol's estimators did that.")
        return Estimate(sample, n, {"S1": first, "ST": total}, notes)

    def _frequencies(self, n: int) -> tuple[int, int]:
        """How many harmonics are counted, and the frequency of the input under study."""
        # Room beyond the least goes both to more harmonics and to curves that fill the cube better.
        room = (n - 1) / (self.least_n - 1)
        harmonics = min(_MOST_HARMONICS, int(_LEAST_HARMONICS * room**_GROWTH_OF_HARMONICS))
        fastest = (n - 1) // (2 * harmonics)
        if math.gcd(fastest, n) > 1 and fastest > 2 * harmonics * self._frequencies_needed:
            # With a common factor the input would take the same few values over and over.
            fastest = next(f for f in range(fastest, 0, -1) if math.gcd(f, n) == 1)
        return harmonics, fastest

    def _levels(self, u: NDArray, column: int) -> NDArray | None:
        """The level at each point of a curve, if the input has few levels or is a label."""
        factor = self.space.factors[column]
        if factor.levels and (factor.levels <= _MOST_LEVELS_AVERAGED or not factor.ordered):
            return codes_of(self.space.positions(u)[:, column])
        return None

    def _curve(
        self, column: int, n: int, fastest: int, highest: int, generator: np.random.Generator
    ) -> NDArray:
        """Every input sweeps its range to and fro, and the one in `column` much the fastest."""
        others = self.space.dimension - 1
        slow = generator.permutation(_slow_frequencies(others, highest))
        turns = np.arange(n)[:, None] * np.insert(slow, column, fastest) % n / n
        return np.abs(2 * ((turns + generator.random(others + 1)) % 1) - 1)


def _orders(
    y: NDArray, levels: NDArray | None, harmonics: int, fastest: int
) -> tuple[float, float]:
    """S1 and ST of the fast input of one curve."""
    if y.var() <= _LEAST_VARIANCE:
        return np.nan, np.nan
    power = np.abs(np.fft.rfft(y)[1 : (len(y) + 1) // 2]) ** 2  # from the frequency 1 on
    first = power[fastest - 1 :: fastest][:harmonics].sum() / power.sum()
    total = 1 - power[: fastest // 2].sum() / power.sum()
    # Steps have more harmonics than are counted; the levels' means lose nothing.
    return first if levels is None else first_order(y, levels), total


def _too_sharp(curves: NDArray) -> bool:
    """Whether an output of variance 1 shows a sign that its spectrum is not resolved."""
    variances = curves.var(axis=1)
    power = np.abs(np.fft.rfft(curves)) ** 2
    topmost = power[:, 3 * power.shape[1] // 4 :].sum(axis=1)
    return bool(
        variances.max() > _DISAGREEMENT * variances.min()
        or np.mean((curves**2) ** 2) > _MOST_KURTOSIS
        or (topmost > _MOST_LEAKED * power.sum(axis=1)).any()
    )


def _slow_frequencies(count: int, highest: int) -> NDArray:
    """Without common factors as far as may be: inputs at a ratio such as 2 to 3 move in step."""
    band = range(highest, min(highest // 2, highest - count), -1)
    chosen: list[int] = []
    for frequency in band:
        if len(chosen) < count and all(math.gcd(frequency, other) == 1 for other in chosen):
            chosen.append(frequency)
    return np.array([*chosen, *(f for f in band if f not in chosen)][:count], dtype=int)
