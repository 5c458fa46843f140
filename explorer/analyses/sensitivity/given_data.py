"""The given-data methods, PAWN and delta: one sample, cut into slices of each input in turn."""

import math
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.sensitivity.method import Estimate, Method
from explorer.analyses.sensitivity.sampler import OutputSample, Sampler, joined, screen
from explorer.noise import make_twins

SLICES = 10
_DESIGNS_IN_A_SLICE = 10
_LEAST_N = SLICES * _DESIGNS_IN_A_SLICE
_DEFAULT_N, _DEFAULT_OVER_LEAST = 2**14, 10
_SHUFFLES = 19  # an input without effect beats all of them one time in twenty
_MOST_TIED = 0.001  # of the designs, at one value of a continuous input


class SampledInput(NamedTuple):
    """One input's values in the sample."""

    label: str
    codes: NDArray
    ordered: bool
    discrete: bool


class Estimator:
    """A method's indices for one output. `half` tells the sample's independent halves apart."""

    def __init__(self, y: NDArray, centred: NDArray, half: NDArray) -> None:
        raise NotImplementedError

    def indices(self, columns: list[SampledInput]) -> dict[str, NDArray]:
        """By their names, each with a number for every input."""
        raise NotImplementedError

    def leading(self, column: SampledInput) -> float:
        """The leading index alone, quickly."""
        raise NotImplementedError


class GivenData(Method):
    most_missing = 0.5
    treatment = (
        "They are left out: the indices are those among the designs that work, where an input may "
        "matter just by deciding which of the others' values do."
    )
    effect_of_noise = "It makes every index smaller than it would be without noise."
    given_data = True
    leading: ClassVar[str]
    estimator: ClassVar[type[Estimator]]

    @property
    def least_n(self) -> int:
        labels = [factor.levels for factor in self.space.factors if not factor.ordered]
        return _DESIGNS_IN_A_SLICE * max([SLICES, *labels])

    @property
    def default_n(self) -> int:
        return max(_DEFAULT_N, 2 ** math.ceil(math.log2(_DEFAULT_OVER_LEAST * self.least_n)))

    def designs(self, n: int) -> int:
        return n

    def __call__(self, sampler: Sampler, n: int | None, generator: np.random.Generator) -> Estimate:
        n, space = n or self.default_n, self.space
        sizes = (n // 2, n - n // 2)  # two independent halves, so that one can check the other
        u = np.concatenate([space.sample(size, generator) for size in sizes])
        half, paired = np.arange(n) >= sizes[0], u.copy()
        twins = make_twins(paired, among=_LEAST_N // 2)
        u[twins[1]] = space.moved(u[twins[0]], paired[twins[1]])
        outputs = sampler(u, twins)
        sample = screen(sampler, [outputs], self.most_missing)
        positions, shuffling = space.positions(u), int(generator.integers(2**63))
        shape = (len(sample.names), space.dimension)
        found = {name: np.full(shape, np.nan) for name in self.long_names}
        columns: dict[bytes, list[SampledInput]] = {}
        infinite = (sample.infinite > 0) & (sample.missing <= self.most_missing)
        for i in np.flatnonzero(sample.usable | infinite):
            # Raw values for the ranks: beside a far tail, centring rounds small ones together.
            y = joined([outputs], sample.names[i])
            known = ~np.isnan(y)
            centred = sample.values[i]
            if infinite[i]:  # it has ranks, but no variance
                y, centred = codes_of(y).astype(float), np.zeros(n)
                if not np.ptp(y[known]):
                    continue
            if (key := known.tobytes()) not in columns:
                columns = {key: self._columns(positions[known])}
            estimator = self.estimator(y[known], centred[known], half[known])
            floors: dict[bytes, float] = {}
            for j, column in enumerate(columns[key]):
                if (kind := _kind(column)) not in floors:
                    floors[kind] = _noise_floor(estimator, column, np.random.default_rng(shuffling))
                found["noise_floor"][i, j] = floors[kind]
            for name, values in estimator.indices(columns[key]).items():
                found[name][i] = values
        return Estimate(sample, n, self._by_group(found), self.notes(sample, found))

    def notes(self, sample: OutputSample, found: dict[str, NDArray]) -> list[str]:
        return [
            f"The indices of {name} are those of its most influential member; as a whole it may "
            "matter more. Sobol indices take it as a whole."
            for name, columns in self.space.groups.items()
            if len(columns) > 1
        ]

    def _columns(self, positions: NDArray) -> list[SampledInput]:
        columns = []
        for factor, x in zip(self.space.factors, positions.T, strict=True):
            codes = codes_of(x)
            tied = np.bincount(codes).max() > 2 + _MOST_TIED * len(x)  # a discrete distribution
            discrete = bool(factor.levels or tied)
            columns.append(SampledInput(factor.label, codes, factor.ordered, discrete))
        return columns

    def _by_group(self, found: dict[str, NDArray]) -> dict[str, NDArray]:
        leading = np.nan_to_num(found[self.leading])
        strongest = np.column_stack(
            [np.array(g)[leading[:, g].argmax(axis=1)] for g in self.space.groups.values()]
        )
        return {name: np.take_along_axis(each, strongest, axis=1) for name, each in found.items()}


def _kind(column: SampledInput) -> bytes:
    """A key that is equal for inputs with the same noise floor: all continuous ones, and discrete
    ones whose levels are equally often in the sample."""
    if not column.discrete:
        return b""
    return np.append(np.bincount(column.codes), column.ordered).tobytes()


def _noise_floor(
    estimator: Estimator, column: SampledInput, generator: np.random.Generator
) -> float:
    """The greatest index among shuffles of the input, which have no effect on the output."""
    shuffled = (generator.permutation(column.codes) for _ in range(_SHUFFLES))
    return max(estimator.leading(column._replace(codes=codes)) for codes in shuffled)


def codes_of(x: NDArray) -> NDArray:
    """Each value's place among the distinct values, from 0."""
    return np.unique(x, return_inverse=True)[1].astype(np.int32)


def quantiles(codes: NDArray) -> NDArray:
    """The middle rank of each value, between 0 and 1."""
    sizes = np.bincount(codes)
    return ((np.cumsum(sizes) - sizes / 2) / len(codes))[codes]


def slices_of(codes: NDArray, count: int) -> NDArray:
    """The slice of each value, from 0: up to `count` of like size; equal values share one."""
    if codes.max() >= count:
        codes = (quantiles(codes) * count).astype(int)
        codes = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
    return codes.astype(np.min_scalar_type(count))


def first_order(y: NDArray, slices: NDArray) -> float:
    """The share of the variance between the slices, less what chance puts there."""
    sizes = np.bincount(slices)
    between = np.sum(np.bincount(slices, y - y.mean()) ** 2 / np.maximum(sizes, 1)) / len(y)
    unexplained = 1 - between / y.var()
    return max(0.0, 1 - unexplained * (len(y) - 1) / max(1, len(y) - len(sizes)))
