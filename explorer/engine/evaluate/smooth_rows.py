"""A study's constraints and objectives as smooth functions, for searches that need them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from explorer.columns import widened
from explorer.declare.constraints import Comparison, Constraint, is_past, tolerance
from explorer.declare.expressions.tree import Calculator, has_kink, names_in
from explorer.engine.evaluate.evaluation import Evaluation
from explorer.status import OK


class _Block(NamedTuple):
    """The rows of one comparison: `width` for each of its `cells`.

    `branches` is the number of them for each element of an array output; 0 if it names none.
    """

    condition: Constraint
    comparison: Comparison
    rows: slice
    cells: int
    width: int
    branches: int


class SmoothRows:
    """One row for each element, load case, side of a range and branch of max, min or abs.

    The rows are laid out from one evaluation. If a later design's array has another length, as
    after remeshing, its elements are spread evenly over the rows, and each row takes the worst of
    its share. So none is missed, and a row keeps its place along the part.

    Attributes:
        owner: for each row, the index of its constraint or rule among the conditions.
        equality: for each row, whether its excess must be 0.
        sign: for each row, 1 if easing it raises the limit, and -1 if that lowers it.
        cell: for each row, its cell of the load cases.
        size: for each row, the magnitude of its limit; 0 where that depends on the design.
    """

    def __init__(self, evaluation: Evaluation, rules: bool = False) -> None:
        case, declaration = evaluation.case, evaluation.case.declaration
        self._objectives = declaration.objectives
        self._blocks: list[_Block] = []
        varying = {*declaration.variables, *declaration.catalog_columns, *declaration.load_cases}
        constants = case.nominal.keys() - varying
        owners, constant, count = [], [], 0
        for owner, each in enumerate(declaration.conditions if rules else declaration.constraints):
            lookup, cells = evaluation.lookup_for(each.names)
            for comparison in each.comparisons:
                width = comparison.smooth_excess(Calculator(lookup))[0].shape[1]
                branches = _branches(evaluation, each.names, width)
                rows = slice(count, count := count + cells * width)
                self._blocks.append(_Block(each, comparison, rows, cells, width, branches))
                owners.append(owner)
                constant.append(constants.issuperset(names_in(comparison.limit)))
        blocks = self._blocks
        counts = np.array([block.cells * block.width for block in blocks], dtype=int)
        self.owner = np.repeat(np.array(owners, dtype=int), counts)
        self.equality = np.repeat(np.array([b.condition.is_equality for b in blocks], bool), counts)
        self.sign = np.repeat([block.comparison.sign for block in blocks], counts)
        self.cell = np.zeros(count, dtype=int)
        self._is_rule = np.repeat(np.array([b.condition.is_rule for b in blocks], bool), counts)
        self._shares = np.repeat([block.condition.allowance(1.0) for block in blocks], counts)
        for block in blocks:
            self.cell[block.rows] = np.arange(block.cells).repeat(block.width)
        sizes = np.nan_to_num(np.abs(self.excess_and_limits(evaluation)[1][0]))
        self.size = np.where(np.repeat(np.array(constant, dtype=bool), counts), sizes, 0.0)
        self._term_layouts: list[tuple[int, int] | None] = [None] * len(self._objectives)
        self._term_layouts = [
            (terms.shape[2], _branches(evaluation, each.names, terms.shape[2]))
            for each, terms in zip(self._objectives, self._terms(evaluation), strict=True)
        ]

    @staticmethod
    def known(evaluation: Evaluation) -> bool:
        """Whether this evaluation tells how many elements the outputs have."""
        return bool((evaluation.state == OK).any())

    def violated(self, excess: NDArray, limits: NDArray) -> NDArray[np.bool_]:
        """Which rows are past their limits by more than their constraints allow."""
        return is_past(excess, tolerance(limits, self._shares), self.equality)

    def excess_and_limits(self, evaluation: Evaluation) -> tuple[NDArray, NDArray]:
        """Both (n, rows). An excess is NaN where a design lacks the element, or has no answer."""
        count = len(evaluation)
        excess, limits = np.empty((2, count, len(self.owner)))
        for condition, comparison, rows, cells, width, branches in self._blocks:
            calculator = Calculator(evaluation.lookup_for(condition.names)[0])
            past, limit = comparison.smooth_excess(calculator)
            if cells > 1 or branches or past.shape[1] != width:
                past, limit = np.broadcast_arrays(past, limit, np.empty((count * cells, 1)))[:2]
                worst = np.abs(past) if condition.is_equality else past
                past, limit = (
                    _fitted(each, worst, width, branches).reshape(count, -1)
                    for each in (past, limit)
                )
            excess[:, rows], limits[:, rows] = past, limit
        if (unanswered := evaluation.state != OK).any():
            excess[unanswered[:, None] & ~self._is_rule] = np.nan
        return excess, limits

    def objective_terms(self, evaluation: Evaluation) -> list[NDArray]:
        """For each objective, (n, terms): its signed value is the greatest term that is not NaN."""
        unanswered = (evaluation.state != OK)[:, None]
        flat = (terms.reshape(len(evaluation), -1) for terms in self._terms(evaluation))
        return [np.where(unanswered, np.nan, terms) for terms in flat]

    def _terms(self, evaluation: Evaluation) -> list[NDArray]:
        """For each objective, shape (n, cells, terms)."""
        found, count = [], len(evaluation)
        for objective, layout in zip(self._objectives, self._term_layouts, strict=True):
            lookup, cells = evaluation.lookup_for(objective.names)
            calculator = Calculator(lookup)
            if has_kink(objective.tree):
                terms = calculator.terms(objective.tree, objective.sign)[:, 0]
            else:
                terms = objective.sign * calculator.value(objective.tree)
            if len(terms) != count * cells:
                terms = np.broadcast_to(terms, (count * cells, terms.shape[1]))
            width, branches = layout or (terms.shape[1], 0)
            found.append(_fitted(terms, terms, width, branches).reshape(count, cells, -1))
        return found


def _branches(evaluation: Evaluation, names: Sequence[str], width: int) -> int:
    """How many of `width` terms each element of the longest array output has; 0 without one."""
    axes = 2 + len(evaluation.case.declaration.load_shape)
    arrays = [evaluation.outputs[name] for name in names if name in evaluation.outputs]
    longest = max((each.shape[-1] for each in arrays if each.ndim == axes), default=0)
    if not longest or width < longest:
        return 0
    return width // longest if width % longest == 0 else 1


def _resampled(values: NDArray, badness: NDArray, width: int, branches: int) -> NDArray:
    """Each design's elements spread over `width` columns, which take the worst of their share."""
    values, badness = (
        widened(each, -(-each.shape[1] // branches) * branches).reshape(len(each), -1, branches)
        for each in (values, badness)
    )
    present = ~np.isnan(badness).all(axis=2)
    lengths = present.shape[1] - present[:, ::-1].argmax(axis=1)
    badness, bins = np.where(np.isnan(badness), -np.inf, badness), width // branches
    found = np.empty((len(values), bins, branches))
    for length in np.unique(lengths).tolist():
        edges, rows = np.arange(bins + 1) * length // bins, lengths == length
        last = np.maximum(edges[1:] - 1, edges[:-1])
        members = np.minimum(edges[:-1, None] + np.arange(-(-length // bins)), last[:, None])
        worst = badness[rows][:, members].argmax(axis=2)[:, :, None]
        found[rows] = np.take_along_axis(values[rows][:, members], worst, axis=2)[:, :, 0]
    return found.reshape(len(found), width)


def _fitted(values: NDArray, badness: NDArray, width: int, branches: int) -> NDArray:
    """The values in `width` columns. A vector of inputs keeps its indices: it is padded, or has
    the worst of its surplus in the last column."""
    if branches and (values.shape[1] != width or np.isnan(badness[:, -1]).any()):
        return _resampled(values, badness, width, branches)
    if values.shape[1] <= width:
        return widened(values, width)
    surplus = badness[:, width - 1 :]
    worst = width - 1 + np.where(np.isnan(surplus), -np.inf, surplus).argmax(axis=1)
    return np.column_stack([values[:, : width - 1], values[np.arange(len(values)), worst]])
