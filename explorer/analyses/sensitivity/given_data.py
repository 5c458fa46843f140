"""PAWN and delta: how much the output's distribution changes once an input is known.

Both cut one sample into slices of each input, and both use only the ranks of the output, so no
scale or tail upsets them. SALib's versions cut across the levels of a discrete input, and its delta
skips a slice in which the output is constant, which is where the input matters most.
"""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from scipy.stats import rankdata

from explorer.analyses.sensitivity.method import Method
from explorer.analyses.sensitivity.runs import Estimate, Runs
from explorer.analyses.sensitivity.span import SobolSequence

_PAWN_SLICES = 10
_DESIGNS_IN_A_SLICE = 10
_SHUFFLES = 19  # an input without effect beats all of them one time in twenty
_SMOOTHING = 0.7  # in cells

# The indices of one output, from the slice of each design and whether the slices are of a range.
Measure = Callable[[NDArray, bool], dict[str, float]]


class GivenData(Method):
    most_missing = 0.5
    treatment = (
        "They are left out: the indices are those among the designs that work, where an input may "
        "matter just by deciding which of the others' values do."
    )
    leading: ClassVar[str]

    @property
    def least_n(self) -> int:
        labels = [side.levels for side in self.span.sides if not side.ordered]
        return _DESIGNS_IN_A_SLICE * max([_PAWN_SLICES, *labels])

    @property
    def default_n(self) -> int:
        return max(2**14, 1 << (10 * self.least_n).bit_length())

    def designs(self, n: int) -> int:
        return n

    def slice_count(self, designs: int) -> int:
        raise NotImplementedError

    def measure(self, y: NDArray, half: NDArray) -> Measure:
        raise NotImplementedError

    def __call__(self, runs: Runs, n: int | None, generator: np.random.Generator) -> Estimate:
        n, span = n or self.default_n, self.span
        sizes = (n // 2, n - n // 2)  # two independent halves, so that one can check the other
        u = np.concatenate([SobolSequence(span.dimension, generator).take(s) for s in sizes])
        outputs = runs(u)
        screened = runs.screen([outputs], (n,), self.most_missing)
        positions, shuffling = span.positions(u), int(generator.integers(2**63))
        shape = (len(screened.names), span.dimension)
        found = {name: np.full(shape, np.nan) for name in self.long_names}
        sliced: dict[bytes, list[tuple[NDArray, bool]]] = {}
        for i in np.flatnonzero(screened.usable):
            # Not the centred values: beside a far tail, centring rounds the small ones together.
            y = outputs[screened.names[i]]
            known = ~np.isnan(y)
            if (key := known.tobytes()) not in sliced:
                sliced = {key: self._sliced(positions[known])}
            measure = self.measure(y[known], (np.arange(n) >= sizes[0])[known])
            floors: dict[tuple[int, bool], float] = {}
            for column, (slices, of_range) in enumerate(sliced[key]):
                for name, value in measure(slices, of_range).items():
                    found[name][i, column] = value
                if (kind := (int(slices.max()), of_range)) not in floors:
                    shuffle = np.random.default_rng(shuffling).permutation
                    floors[kind] = max(
                        measure(shuffle(slices), of_range)[self.leading] for _ in range(_SHUFFLES)
                    )
                found["noise_floor"][i, column] = floors[kind]
                if "S1" in found:
                    found["S1"][i, column] = first_order(screened.values[i, known], slices)
        notes = [
            f"The indices of {name} are those of its most influential element; as a whole it may "
            "matter more. method='sobol' takes it as a whole."
            for name, columns in span.groups.items()
            if len(columns) > 1
        ]
        return Estimate(screened, n, self._by_group(found), notes)

    def _sliced(self, positions: NDArray) -> list[tuple[NDArray, bool]]:
        count = self.slice_count(len(positions))
        return [
            (slices_of(x, count), len(np.unique(x)) > count)
            if side.ordered
            else (slices_of(x, side.levels), False)
            for side, x in zip(self.span.sides, positions.T, strict=True)
        ]

    def _by_group(self, found: dict[str, NDArray]) -> dict[str, NDArray]:
        leading = np.nan_to_num(found[self.leading])
        strongest = np.column_stack(
            [np.array(g)[leading[:, g].argmax(axis=1)] for g in self.span.groups.values()]
        )
        return {name: np.take_along_axis(each, strongest, axis=1) for name, each in found.items()}


class Pawn(GivenData):
    """Pianosi and Wagener (2018)."""

    long_names: ClassVar[dict[str, str]] = {
        "median": "median over the input's slices of the Kolmogorov-Smirnov distance",
        "mean": "mean of that distance",
        "minimum": "least of that distance",
        "maximum": "greatest of that distance",
        "stdev": "standard deviation of that distance",
        "CV": "coefficient of variation of that distance",
        "noise_floor": "median that an input without effect stays below, 19 times in 20",
    }
    leading = "median"

    def slice_count(self, designs: int) -> int:
        return _PAWN_SLICES

    def measure(self, y: NDArray, half: NDArray) -> Measure:
        order = np.argsort(y, kind="stable")
        below, up_to = (np.searchsorted(y[order], y[order], s) / len(y) for s in ("left", "right"))

        def distances(slices: NDArray, of_range: bool) -> dict[str, float]:
            rows = np.argsort(slices[order], kind="stable")  # by slice, and by output within it
            sizes = np.bincount(slices)
            starts = np.cumsum(sizes) - sizes
            place, size = np.arange(len(y)) - np.repeat(starts, sizes), np.repeat(sizes, sizes)
            gaps = np.maximum((place + 1) / size - up_to[rows], below[rows] - place / size)
            ks = np.maximum.reduceat(gaps, starts)
            return {
                "median": np.median(ks),
                "mean": ks.mean(),
                "minimum": ks.min(),
                "maximum": ks.max(),
                "stdev": ks.std(),
                "CV": ks.std() / ks.mean() if ks.any() else np.nan,
            }

        return distances


class Delta(GivenData):
    """Borgonovo (2007): half the area between the joint density of an input and the output, and
    what it would be were they independent."""

    long_names: ClassVar[dict[str, str]] = {
        "delta": "expected shift of the output's density once the input is known",
        "S1": "share of the variance from the input alone",
        "noise_floor": "delta that an input without effect stays below, 19 times in 20",
    }
    leading = "delta"

    def slice_count(self, designs: int) -> int:
        return round(2 * designs ** (1 / 3))

    def measure(self, y: NDArray, half: NDArray) -> Measure:
        count = self.slice_count(len(y))
        bins, y_is_range = slices_of(y, count), len(np.unique(y)) > count

        def delta(slices: NDArray, of_range: bool) -> dict[str, float]:
            shape = (2, int(slices.max()) + 1, int(bins.max()) + 1)
            cells = np.ravel_multi_index((half, slices, bins), shape)
            joint = np.bincount(cells, minlength=np.prod(shape)).reshape(shape)
            joint = joint / np.maximum(joint.sum(axis=(1, 2), keepdims=True), 1)
            excess = joint - joint.sum(axis=1, keepdims=True) * joint.sum(axis=2, keepdims=True)
            # Summing |excess| would count the noise too. So one half of the sample says where the
            # excess is positive, and the other how much there is.
            smooth = gaussian_filter(excess, (0, _SMOOTHING * of_range, _SMOOTHING * y_is_range))
            return {"delta": max(0.0, np.sum(np.sign(smooth)[::-1] * excess) / 4)}

        return delta


def slices_of(x: NDArray, count: int) -> NDArray:
    """The slice of each value, from 0: up to `count` of like size; equal values share one."""
    levels, slices = np.unique(x, return_inverse=True)
    if len(levels) > count:
        slices = np.unique(((rankdata(x) - 0.5) * count) // len(x), return_inverse=True)[1]
    return slices.astype(np.min_scalar_type(count))


def first_order(y: NDArray, slices: NDArray) -> float:
    """The share of the variance between the slices, less what chance puts there."""
    sizes = np.bincount(slices)
    within = y - (np.bincount(slices, y) / sizes)[slices]
    return max(0.0, 1 - np.sum(within**2) / max(1, len(y) - len(sizes)) / y.var(ddof=1))
