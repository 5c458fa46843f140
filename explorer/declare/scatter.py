"""The uncertain inputs as independent standard normal coordinates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.columns import Columns, element_name, repeated, widened
from explorer.declare.case import Case
from explorer.declare.distributions import correlated_groups, mixing_matrix
from explorer.errors import Caveat, ExplorerError

_EXTREME_SCORE = 8.0  # standard deviations, beyond which lies a probability of 1e-15
_LEAST_QUANTILE = 1e-10  # the quantiles 0 and 1 of an unbounded distribution are infinite
_SCORES = np.linspace(0, _EXTREME_SCORE, 1601)  # a step changes a tail by 4% at most
_NEGLIGIBLE = 1e-10


class Scatter:
    """Standard normal space about a design: one coordinate for each uncertain input.

    A vector has one for each element, and its elements scatter independently. The coordinates are
    independent even where the inputs are correlated: `decode` mixes them.

    Attributes:
        groups: for each set of correlated inputs, the coordinates that it mixes.
    """

    def __init__(self, case: Case, design: Mapping[str, Any]) -> None:
        self._uncertain = case.declaration.uncertain
        self._design = design
        self._nominal = case.nominal
        self._places: dict[str, int | slice] = {}
        labels: list[str] = []
        for name in self._uncertain:
            value: Any = design.get(name, case.nominal.get(name))
            if np.ndim(value):
                self._places[name] = slice(len(labels), len(labels) + len(value))
                labels += [element_name(name, i) for i in range(len(value))]
            else:
                self._places[name] = len(labels)
                labels.append(name)
        self.labels = tuple(labels)
        self.dimension = len(labels)
        self._mixing: dict[tuple[int, ...], NDArray] = {}
        correlation, present = (
            case.declaration.correlation,
            {**case.nominal, **design},
        )
        for names in correlated_groups(correlation, self._uncertain):
            group = tuple(self._only_coordinate(name) for name in names)
            self._mixing[group] = mixing_matrix(names, correlation, self._uncertain, present)
        self.groups = tuple(self._mixing)

    def _only_coordinate(self, name: str) -> int:
        if isinstance(place := self._places[name], slice):
            raise ExplorerError(
                f"correlation names the vector {name!r}, and can join only single numbers; make "
                "the elements that are correlated inputs of their own"
            )
        return place

    def correlated(self, z: NDArray) -> NDArray:
        """Each input's own normal score at the points `z`."""
        scores = np.array(z, dtype=float) if self._mixing else z
        for group, matrix in self._mixing.items():
            # Not a matrix product, whose last digit may depend on the number of points.
            scores[:, group] = sum(z[:, [i]] * row for i, row in zip(group, matrix, strict=True))
        return scores

    def importance(self, direction: NDArray) -> NDArray:
        """Each input's share of a margin's variance, from the margin's gradient over `z`.

        A correlated input counts by its own effect on the margin (Der Kiureghian's γ), so one that
        the model does not use has no share.
        """
        effects = np.array(direction, dtype=float)
        for group, matrix in self._mixing.items():
            effects[list(group)] = np.linalg.pinv(matrix, 1e-5) @ direction[list(group)]
        return np.square(effects) / np.square(effects).sum()

    def decode(self, z: NDArray, designs: Columns | None = None) -> Columns:
        """The inputs at the points `z`, of shape (n, dimension).

        `designs` gives each point a design of its own. Their vectors are padded to the length that
        this space was made with.
        """
        return self._at_scores(self.correlated(z), designs)

    def at_quantiles(self, u: NDArray) -> Columns:
        """The inputs at points of the unit cube."""
        from scipy.special import ndtri

        return self.decode(ndtri(np.clip(u, _LEAST_QUANTILE, 1 - _LEAST_QUANTILE)))

    def values(self, columns: Any) -> NDArray:
        """The uncertain inputs among these columns, side by side: shape (n, dimension)."""
        values = np.zeros((len(columns[next(iter(self._places))]), self.dimension))
        for name, place in self._places.items():
            column = np.asarray(columns[name], dtype=float)
            if isinstance(place, slice):
                column = widened(column, width := place.stop - place.start)[:, :width]
            values[:, place] = column
        return np.nan_to_num(values)  # the padding of a vector

    def extremes(self) -> NDArray:
        """Shape (2, dimension): each input's least and greatest value that matters."""
        return self.values(
            self._at_scores(np.outer([-_EXTREME_SCORE, _EXTREME_SCORE], np.ones(self.dimension)))
        )

    def _at_scores(self, scores: NDArray, designs: Columns | None = None) -> Columns:
        columns = repeated(self._design, len(scores)) if designs is None else dict(designs)
        for name, distribution in self._uncertain.items():
            present: Any = columns.get(name, self._nominal.get(name))
            values = distribution.from_normal(scores[:, self._places[name]], present)
            columns[name] = (
                np.where(np.isnan(present), np.nan, values) if values.ndim > 1 else values
            )
        return columns


class ScatterInTable(Scatter):
    """Scatter in which a value beyond the model's table is taken at the table's edge.

    The table's end is that of what is known, not of the part. For a model without a table it is
    the plain scatter.

    Attributes:
        outside: the share of the parts that leave the table, at most.
    """

    def __init__(self, case: Case, design: Mapping[str, Any]) -> None:
        super().__init__(case, design)
        model = case.declaration.model
        self._ranges = {n: ends for n, ends in model.table_ranges.items() if n in self._uncertain}
        shares = self._shares_outside() if self._ranges else {}
        left = {name: share for name, share in shares.items() if share > _NEGLIGIBLE}
        self.outside = min(sum(left.values()), 1.0)
        self._ranges_left = ", ".join(
            _range_text(name, *self._ranges[name], model.units.get(name, "")) for name in left
        )

    def _shares_outside(self) -> dict[str, float]:
        """Summed over the elements and the two tails, which holds for any correlation."""
        from scipy.special import ndtr

        scores = np.outer(_SCORES, np.ones(self.dimension))
        lower, upper = self._at_scores(-scores), self._at_scores(scores)
        # An edge on the wrong side of the median leaves more than a half outside: take it as all.
        tails = np.r_[1.0, ndtr(-_SCORES)]
        shares = {}
        for name, (low, high) in self._ranges.items():
            below, above = lower[name] < low, upper[name] > high
            share = tails[(~below).sum(axis=0)].sum() + tails[(~above).sum(axis=0)].sum()
            shares[name] = float(share)
        return shares

    def decode(self, z: NDArray, designs: Columns | None = None) -> Columns:
        columns = super().decode(z, designs)
        return columns | {n: np.clip(columns[n], *ends) for n, ends in self._ranges.items()}

    def require_inside(self, most: float) -> None:
        """Refuse scatter of which more than this share leaves the table."""
        if self.outside > most:
            raise ExplorerError(
                f"{self._how_many()}, and the table cannot tell whether they fail. This analysis "
                f"allows {100 * most:.3g}%; add runs that cover the scatter to the table"
            )

    def caveats(self) -> list[str]:
        text = (
            f"{self._how_many()}. They are judged at the table's edge, so a failure "
            "probability may be off by that share."
        )
        return [Caveat(text)] if self.outside else []

    def _how_many(self) -> str:
        return (
            f"{100 * self.outside:.3g}% of the parts lie outside the table's range "
            f"({self._ranges_left})"
        )


def _range_text(name: str, low: NDArray, high: NDArray, unit: str) -> str:
    ends = " and ".join(f"{a:g} to {b:g}" for a, b in np.broadcast(low, high))
    return f"{name} from {ends} {unit}".strip()
