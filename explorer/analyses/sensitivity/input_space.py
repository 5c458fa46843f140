"""What a sensitivity analysis varies, as a unit cube: the variables or the uncertain inputs."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri
from scipy.stats import qmc

from explorer.declare.case import Case
from explorer.declare.scatter import Scatter
from explorer.declare.values import Columns
from explorer.declare.variables import Real
from explorer.errors import ExplorerError

MOST_FACTORS = 1_000


class Factor(NamedTuple):
    """One coordinate of the unit cube: an input, or one element of a vector."""

    label: str
    name: str  # of the model's input
    levels: int = 0  # equally likely ones; 0 for a range or a distribution
    ordered: bool = True


class InputSpace:
    """The inputs that vary. `groups` has the factors of each input or group that gets an index."""

    is_scatter = False

    def __init__(self, factors: list[Factor], together: set[str]) -> None:
        if len(factors) > MOST_FACTORS:
            raise ExplorerError(
                f"sensitivity would vary {len(factors):,} inputs and elements of vectors; "
                f"the limit is {MOST_FACTORS:,}"
            )
        for label, times in Counter(factor.label for factor in factors).items():
            if times > 1:
                raise ExplorerError(f"{label!r} names an input and a vector's element; rename it")
        self.factors, self.dimension = factors, len(factors)
        self.groups: dict[str, list[int]] = {}
        for column, factor in enumerate(factors):
            label = factor.name if factor.name in together else factor.label
            self.groups.setdefault(label, []).append(column)

    def decode(self, u: NDArray) -> Columns:
        """The designs at the points `u`, of shape (n, dimension)."""
        raise NotImplementedError

    def values(self, u: NDArray) -> list[NDArray]:
        """Each factor's numbers or labels."""
        raise NotImplementedError

    def positions(self, u: NDArray) -> NDArray:
        """Each factor's value as a number, scaled so that its range has the length 1."""
        raise NotImplementedError


class VariableSpace(InputSpace):
    def __init__(self, case: Case) -> None:
        self._variables = space = case.space
        vectors = {axis.name for axis in space.axes if axis.element is not None}
        super().__init__(
            [Factor(axis.label, axis.name, axis.levels, axis.ordered) for axis in space.axes],
            {name for name in vectors if space.length_varies(name)},
        )

    def decode(self, u: NDArray) -> Columns:
        return self._variables.decode(u)

    def values(self, u: NDArray) -> list[NDArray]:
        return [axis.decode(factor) for axis, factor in zip(self._variables.axes, u.T, strict=True)]

    def positions(self, u: NDArray) -> NDArray:
        positions = u.copy()
        for column, axis in enumerate(self._variables.axes):
            if not axis.ordered:
                positions[:, column] = axis.level(u[:, column]) / (axis.levels - 1)
            elif not isinstance(axis.variable, Real):
                low, high = axis.decode(np.array([0.0, 1.0]))
                positions[:, column] = (axis.decode(u[:, column]) - low) / (high - low)
        return positions


class ScatterSpace(InputSpace):
    """The cube's coordinates are the quantiles of the uncertain inputs."""

    is_scatter = True

    def __init__(self, case: Case, design: Mapping[str, Any]) -> None:
        self._scatter = Scatter(case, design)
        self._names = list(case.declaration.uncertain)
        present = {**case.nominal, **design}
        owners = [name for name in self._names for _ in range(np.size(present.get(name, 0)))]
        labels = self._scatter.labels
        super().__init__([Factor(*each) for each in zip(labels, owners, strict=True)], set())

    def decode(self, u: NDArray) -> Columns:
        # The quantiles 0 and 1 of an unbounded distribution are infinite.
        return self._scatter.decode(ndtri(np.clip(u, 1e-10, 1 - 1e-10)))

    def values(self, u: NDArray) -> list[NDArray]:
        columns = self.decode(u)
        return list(np.column_stack([columns[name] for name in self._names]).T)

    def positions(self, u: NDArray) -> NDArray:
        """The range is from the 5th to the 95th percentile: 3.3 σ if normal, 3.1 σ if uniform."""
        quantiles = np.repeat([[0.05], [0.95], [0.0], [1.0]], self.dimension, axis=1)
        low, high, least, most = np.column_stack(self.values(quantiles))
        # A discrete distribution may have nearly all, or all, of its weight on one value.
        width = np.select([high > low, most > least], [high - low, most - least], 1.0)
        return (np.column_stack(self.values(u)) - low) / width


class SobolSequence:
    """Scrambled Sobol points inside the open cube, any number at a time."""

    def __init__(self, dimension: int, generator: np.random.Generator) -> None:
        self._engine = qmc.Sobol(dimension, bits=30, rng=generator)
        # Some pairs of the sequence's coordinates fill their square worse than random points do,
        # under any scramble. In a fixed order the same inputs would suffer at every seed.
        self._order = generator.permutation(dimension)

    def take(self, count: int) -> NDArray:
        # SciPy warns if its first draw is no power of 2, and warning filters are not thread-safe.
        points = np.concatenate([self._engine.random(1), self._engine.random(count - 1)])
        return points.take(self._order, axis=1) + 2.0**-31
