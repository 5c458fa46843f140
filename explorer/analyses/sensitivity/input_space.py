"""What a sensitivity analysis varies, as a unit cube: the variables or the uncertain inputs.

The user's groups share one index, and so do inputs that can only vary together.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.start import known_runs
from explorer.columns import Columns
from explorer.declare.case import Case
from explorer.declare.region import Region
from explorer.declare.scatter import Scatter
from explorer.engine.evaluate.evaluation import Evaluation
from explorer.errors import ExplorerError, as_list, unknown
from explorer.sampling import shuffled_sobol

Groups = dict[str, tuple[str, ...]]
MOST_FACTORS = 1_000
_POINTS_FOR_QUANTILES = 4_096


def checked_groups(groups: Any) -> Groups:
    """The user's groups, as far as they can be checked without a case's inputs."""
    if groups is None:
        return {}
    if not isinstance(groups, Mapping):
        example = "{'geometry': ['width', 'height']}"
        raise ExplorerError(f"groups must be a dict such as {example}, not {groups!r}")
    checked = {}
    for name, given in groups.items():
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise ExplorerError(f"the name of a group must be a plain text, not {name!r}")
        members = as_list(given)
        if not members or not all(isinstance(each, str) for each in members):
            raise ExplorerError(f"the group {name!r} needs a list of inputs' names, not {given!r}")
        checked[name] = tuple(dict.fromkeys(map(str, members)))
    return checked


def check_members(groups: Groups, inputs: Iterable[str], kind: str) -> None:
    """Refuse a member that is none of `inputs`, which are those of all cases."""
    known = list(dict.fromkeys(inputs))
    for name, members in groups.items():
        for member in members:
            if member not in known:
                raise ExplorerError(f"in the group {name!r}: {unknown(kind, member, known)}")


def grouped(
    labels: Sequence[str], names: Sequence[str], groups: Groups, tied: Iterable[Sequence[int]]
) -> dict[str, list[int]]:
    """The factors of each entry along `input`. A group stands where its first member would.

    Each factor has a label (`steps_2`) and its input's name (`steps`). The factors in each list of
    `tied` cannot be varied apart, so entries that hold them are joined.
    """
    entries = list(labels)
    owners: dict[int, str] = {}
    for group, members in groups.items():
        for column, spellings in enumerate(zip(labels, names, strict=True)):
            if set(spellings) & set(members):
                if (other := owners.setdefault(column, group)) != group:
                    raise ExplorerError(
                        f"{labels[column]!r} is in the groups {other!r} and {group!r}; an input "
                        "can be in only one"
                    )
                entries[column] = group
    for column, label in enumerate(labels):
        if label in groups and column not in owners:
            raise ExplorerError(f"the group {label!r} has the name of an input; rename it")
    for columns in tied:
        joined = list(dict.fromkeys(entries[column] for column in columns))
        if len(joined) > 1:
            # Elements that are in no group go by their vector's name.
            parts = (names[c] if entries[c] == labels[c] else entries[c] for c in columns)
            title = " + ".join(dict.fromkeys(parts))
            entries = [title if entry in joined else entry for entry in entries]
    found: dict[str, list[int]] = {}
    for column, entry in enumerate(entries):
        found.setdefault(entry, []).append(column)
    return found


class Factor(NamedTuple):
    """One coordinate of the unit cube: an input, or one element of a vector."""

    label: str
    name: str  # of the model's input
    levels: int = 0  # equally likely ones; 0 for a range or a distribution
    ordered: bool = True


class InputSpace:
    """The inputs that vary. `groups` has the factors of each input or group that gets an index."""

    is_scatter = False
    # The part of the cube that the rules allow, if the sample keeps to it.
    region: Region | None = None
    correlated: tuple[tuple[int, ...], ...] = ()  # the factors of each set of correlated inputs

    def __init__(
        self, factors: list[Factor], groups: Groups, tied: Iterable[Sequence[int]]
    ) -> None:
        if len(factors) > MOST_FACTORS:
            raise ExplorerError(
                f"sensitivity would vary {len(factors):,} inputs and elements of vectors; "
                f"the limit is {MOST_FACTORS:,}"
            )
        labels, names = [each.label for each in factors], [each.name for each in factors]
        for label, times in Counter(labels).items():
            if times > 1:
                raise ExplorerError(f"{label!r} names an input and a vector's element; rename it")
        self.factors, self.dimension = factors, len(factors)
        self.groups = grouped(labels, names, groups, tied)

    def members(self) -> dict[str, list[str]]:
        """The labels in each entry that is not a single input under its own name."""
        members = {
            n: [self.factors[c].label for c in columns] for n, columns in self.groups.items()
        }
        return {name: labels for name, labels in members.items() if labels != [name]}

    def sample(self, count: int, generator: np.random.Generator) -> NDArray:
        """Evenly spread points. A larger `count` begins with the same ones."""
        if self.region is None:
            return shuffled_sobol(self.dimension, generator)(count)
        return self.region.sample(count, int(generator.integers(2**32)))

    def moved(self, u: NDArray, to: NDArray) -> NDArray:
        """The points `to`, which are near `u`, as far as the rules allow the move."""
        if self.region is None:
            return to
        repaired = self.region.repair(to)
        is_near = np.linalg.norm(repaired - u, axis=1) <= 2 * np.linalg.norm(to - u, axis=1)
        return np.where(is_near[:, None], repaired, u)

    def decode(self, u: NDArray) -> Columns:
        """The designs at the points `u`, of shape (n, dimension)."""
        raise NotImplementedError

    def values(self, u: NDArray) -> list[NDArray]:
        """Each factor's numbers or labels."""
        raise NotImplementedError

    def positions(self, u: NDArray) -> NDArray:
        """Each factor's value as a number, scaled so that its range has the length 1."""
        raise NotImplementedError

    def features(self, u: NDArray) -> list[NDArray]:
        """What a surrogate is told of each factor, as columns of numbers."""
        return [values[:, None].astype(float) for values in self.values(u)]

    def known_runs(self) -> tuple[Evaluation, NDArray, NDArray] | None:
        """The start table's runs that differ in these inputs alone, the rows of them that lie in
        this space, and the features of those rows side by side."""
        raise NotImplementedError


class VariableSpace(InputSpace):
    """The cube's coordinates are the variables, each over its range."""

    def __init__(self, case: Case, groups: Groups, *, keep_to_rules: bool) -> None:
        self._case, self._axes = case, case.space.axes
        self.region = case.region if keep_to_rules else None
        vectors = dict.fromkeys(axis.name for axis in self._axes if axis.element is not None)
        # Where a vector's length varies, its later elements are not always there.
        tied = [
            [column for column, axis in enumerate(self._axes) if axis.name == name]
            for name in vectors
            if case.space.length_varies(name)
        ]
        factors = [Factor(axis.label, axis.name, axis.levels, axis.ordered) for axis in self._axes]
        super().__init__(factors, groups, tied)

    def decode(self, u: NDArray) -> Columns:
        return self._case.space.decode(u)

    def values(self, u: NDArray) -> list[NDArray]:
        return [axis.decode(column) for axis, column in zip(self._axes, u.T, strict=True)]

    def positions(self, u: NDArray) -> NDArray:
        positions = u.copy()
        for column, axis in enumerate(self._axes):
            if not axis.ordered:
                positions[:, column] = axis.level(u[:, column]) / (axis.levels - 1)
            elif axis.levels:
                low, high = axis.decode(np.array([0.0, 1.0]))
                positions[:, column] = (axis.decode(u[:, column]) - low) / (high - low)
        return positions

    def features(self, u: NDArray) -> list[NDArray]:
        """A number as it is, a catalogue's row as its columns, and a label as ones and zeros."""
        return [
            (axis.decode(each)[:, None] if axis.ordered else axis.features_at(each)).astype(float)
            for axis, each in zip(self._axes, u.T, strict=True)
        ]

    def known_runs(self) -> tuple[Evaluation, NDArray, NDArray] | None:
        variables = self._case.declaration.variables
        if (runs := known_runs(self._case, variables)) is None:
            return None
        u = self._case.space.encode_all({name: runs[name] for name in variables})
        inside = np.flatnonzero(((u >= 0) & (u <= 1)).all(axis=1))
        return runs, inside, np.hstack(self.features(u[inside]))


class ScatterSpace(InputSpace):
    """The cube's coordinates are the quantiles of the uncertain inputs, or of the independent
    variables from which correlated inputs are mixed."""

    is_scatter = True

    def __init__(
        self, case: Case, design: Mapping[str, Any], groups: Groups, *, join_correlated: bool
    ) -> None:
        self._case, self._design, self._scatter = case, design, Scatter(case, design)
        self._names = list(case.declaration.uncertain)
        self.correlated = self._scatter.groups
        present = {**case.nominal, **design}
        owners = [name for name in self._names for _ in range(np.size(present.get(name, 0)))]
        factors = [Factor(*each) for each in zip(self._scatter.labels, owners, strict=True)]
        super().__init__(factors, groups, self.correlated if join_correlated else ())

    def decode(self, u: NDArray) -> Columns:
        return self._scatter.at_quantiles(u)

    def values(self, u: NDArray) -> list[NDArray]:
        columns = self.decode(u)
        return list(np.column_stack([columns[name] for name in self._names]).T)

    def positions(self, u: NDArray) -> NDArray:
        """The range is from the 5th to the 95th percentile: 3.3 σ if normal, 3.1 σ if uniform."""
        low, high, least, most = self._quantiles
        # A discrete distribution may have nearly all, or all, of its weight on one value.
        width = np.select([high > low, most > least], [high - low, most - least], 1.0)
        return (np.column_stack(self.values(u)) - low) / width

    def known_runs(self) -> tuple[Evaluation, NDArray, NDArray] | None:
        if (runs := known_runs(self._case, self._names, self._design)) is None:
            return None
        x = np.column_stack([runs[name] for name in self._names]).astype(float)
        if x.shape[1] != self.dimension:
            return None
        _, _, least, most = self._quantiles
        inside = np.flatnonzero(((x >= least) & (x <= most)).all(axis=1))
        return runs, inside, x[inside]

    @cached_property
    def _quantiles(self) -> NDArray:
        """Each input's 5th and 95th percentiles, and its least and greatest value."""
        shares = np.array([0.05, 0.95, 0.0, 1.0])
        found = np.column_stack(self.values(np.repeat(shares[:, None], self.dimension, axis=1)))
        if mixed := [column for group in self.correlated for column in group]:
            points = self.sample(_POINTS_FOR_QUANTILES, np.random.default_rng(0))
            values = np.column_stack(self.values(points))
            found[:, mixed] = np.quantile(values[:, mixed], shares, axis=0)
        return found
