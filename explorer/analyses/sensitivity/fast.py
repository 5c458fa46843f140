"""The extended Fourier amplitude sensitivity test (Saltelli, Tarantola and Chan, 1999).

The spectrum is read by SALib, but the curves are drawn here: SALib's give all inputs one phase
and frequencies that are multiples of each other, so that the inputs move in step.

There are no intervals. Much of the error lies in harmonics that are not counted, which neither a
bootstrap nor repeats with fresh phases can see.
"""

import math
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.sensitivity.method import Method
from explorer.analyses.sensitivity.noise import make_twins
from explorer.analyses.sensitivity.runs import Estimate, Runs
from explorer.analyses.sensitivity.slices import codes_of, first_order

_LEAST_HARMONICS, _MOST_HARMONICS = 4, 32
_MOST_LEVELS_AVERAGED = 32
_SEARCHED_FOR_TWINS = 256  # points of the first curve
# The curves all estimate the same variance; if they differ by this factor, they are too short.
_DISAGREEMENT = 1.15
_MOST_LEAKED = 0.05  # of the variance
_MOST_KURTOSIS = 8  # a peak's spectrum reaches past the harmonics that are counted


class Fast(Method):
    long_names: ClassVar[dict[str, str]] = {
        "S1": "share of the variance from the input alone",
        "ST": "share of the variance in which the input has a part",
    }
    most_missing = 0.0  # a spectrum needs every point of its curve
    effect_of_noise = "It adds that much to every ST. method='sobol' takes it off."

    @property
    def least_n(self) -> int:
        return 4 * _LEAST_HARMONICS**2 * self._frequencies_needed + 1

    @property
    def default_n(self) -> int:
        return max(16_385, self.least_n)

    @property
    def _frequencies_needed(self) -> int:
        """The other inputs' all lie in the upper half of these, so none is another's harmonic."""
        return max(1, 2 * self.span.dimension - 3)

    def designs(self, n: int) -> int:
        return n * self.span.dimension

    def floats_per_design(self, outputs: int) -> int:
        return 2 * outputs + 8

    def __call__(self, runs: Runs, n: int | None, generator: np.random.Generator) -> Estimate:
        from SALib.analyze.fast import compute_orders

        n, span = n or self.default_n, self.span
        # Room beyond the least goes both to more harmonics and to curves that fill the cube better.
        room = (n - 1) / (self.least_n - 1)
        harmonics = min(_MOST_HARMONICS, int(_LEAST_HARMONICS * room**0.3))
        fastest = (n - 1) // (2 * harmonics)
        if math.gcd(fastest, n) > 1 and fastest > 2 * harmonics * self._frequencies_needed:
            # With a common factor the input would take the same few values over and over.
            fastest = next(f for f in range(fastest, 0, -1) if math.gcd(f, n) == 1)
        batches, own = [], []
        for column in range(span.dimension):
            u = self._curve(column, n, fastest, fastest // (2 * harmonics), generator)
            twins = make_twins(u, min(n, _SEARCHED_FOR_TWINS)) if column == 0 else None
            batches.append(runs(u, twins))
            own.append(span.positions(u)[:, column].copy())
        screened = runs.screen(batches, (span.dimension * n,), self.most_missing)

        first, total = np.full((2, len(screened.names), span.dimension), np.nan)
        notes = []
        for i in np.flatnonzero(screened.usable):
            curves = screened.values[i].reshape(span.dimension, n)
            for column in np.flatnonzero(curves.var(axis=1) > 1e-12).tolist():
                y, side = curves[column], span.sides[column]
                first[i, column], total[i, column] = compute_orders(y, n, harmonics, fastest)
                if side.levels and (side.levels <= _MOST_LEVELS_AVERAGED or not side.ordered):
                    # Steps have more harmonics than are counted; the levels' means lose nothing.
                    first[i, column] = first_order(y, codes_of(own[column]))
            # The overtones of the slow inputs count as the fast one's, but ST cannot take what the
            # others cause alone.
            room_left = 1 - np.nansum(first[i]) + first[i]
            leaked = (total[i] - room_left > _MOST_LEAKED).any()
            total[i] = np.maximum(np.minimum(total[i], room_left), first[i])
            if leaked or _too_sharp(curves):
                notes.append(
                    f"{screened.names[i]} varies too sharply for FAST's curves, so its indices may "
                    "be far off. Use method='sobol'."
                )
        groups = span.groups.values()
        indices = {
            name: np.column_stack([np.clip(each[:, g].sum(axis=1), 0, 1) for g in groups])
            for name, each in (("S1", first), ("ST", total))
        }
        # A sum over elements adds up their leaks too, so the same bound is needed again.
        alone = indices["S1"]
        room_left = 1 - np.nansum(alone, axis=1, keepdims=True) + alone
        indices["ST"] = np.maximum(np.minimum(indices["ST"], room_left), alone)
        notes += [
            f"The indices of {name} are the sums of its elements', so S1 leaves out their "
            "interactions and ST may count them twice. method='sobol' takes it as a whole."
            for name, columns in span.groups.items()
            if len(columns) > 1
        ]
        return Estimate(screened, n, indices, notes)

    def _curve(
        self, column: int, n: int, fastest: int, highest: int, generator: np.random.Generator
    ) -> NDArray:
        """Every input sweeps its range to and fro, and the one in `column` much the fastest."""
        others = self.span.dimension - 1
        slow = generator.permutation(_slow_frequencies(others, highest))
        turns = np.arange(n)[:, None] * np.insert(slow, column, fastest) % n / n
        return np.abs(2 * ((turns + generator.random(others + 1)) % 1) - 1)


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
