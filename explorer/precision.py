"""How many digits a model prints, and whether two of its runs agree within them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from explorer.columns import alike, element_name, widened

EPSILON = float(np.finfo(float).eps)
# An unrounded number has this few digits by chance about once in a hundred times.
_MOST_DIGITS = 13
# A change of unit after printing moves a number by a few of its last bits.
_LAST_BITS = 8 * EPSILON
_SINGLE_BITS = 24
# Written out as text, a 32-bit number has up to nine digits, of which seven mean something.
_SINGLE_AS_TEXT = (8, 9)
_ENOUGH_VALUES = 64
# Three trailing zeros too many make a format a thousand times less likely than the other.
_DECISIVE_ZEROS = 3

# Two runs of one design differ by this share in a solver with several threads, or in a matrix
# product over another batch.
LAST_DIGITS = 1e-9
# A table's row may be off by this share of its value: if a result quotes it, and if it is only
# fitted, which evens out a solver's noise. It is never more than 1% of its column's spread.
IF_QUOTED, IF_FITTED = 1e-4, 0.01
_OFF_THE_GRID = 1e-3  # of a step
# Steps this fine beside the value come from its printed digits, and not from a count or a size.
_PRINTED_STEP = 1e-4


@dataclass(frozen=True)
class Precision:
    """How finely each output is printed. Every array has one entry for each output.

    Attributes:
        digits: significant digits; infinite where they set no limit.
        decimals: places after the point; infinite where they set no limit.
        single: whether it is a 32-bit floating-point number.
    """

    digits: NDArray
    decimals: NDArray
    single: NDArray[np.bool_]

    @property
    def rounded(self) -> NDArray[np.bool_]:
        return np.isfinite(self.digits) | np.isfinite(self.decimals) | self.single

    def spacing(self, at: ArrayLike) -> NDArray:
        """The gap between neighbouring printed numbers near the values `at`; 0 if unrounded."""
        size = np.abs(np.asarray(at, dtype=float))
        size = np.where(np.isfinite(size), size, 0.0)
        with np.errstate(divide="ignore"):
            by_digits = 10.0 ** (np.floor(np.log10(size)) + 1 - self.digits)
            by_bits = 2.0 ** (np.floor(np.log2(size)) + 1 - _SINGLE_BITS)
        return np.maximum(np.maximum(by_digits, 10.0**-self.decimals), by_bits * self.single)

    def noise(self, at: ArrayLike) -> NDArray:
        """The standard deviation of the rounding error near the values `at`."""
        return self.spacing(at) / math.sqrt(12)


def printed_precision(values: ArrayLike) -> Precision:
    """Read the precision from returned values, of shape (runs, outputs) or (runs,).

    Pass the outputs themselves: a margin or a scaled value has lost its digits. Some runs must
    have inputs that are not round numbers, since an exact model answers round inputs with round
    outputs. Four or five such runs are enough. NaN, infinity and 0 are ignored, and an output that
    never changes counts as unrounded. Where the values fit both a number of digits and a number of
    decimals, the coarser reading holds.
    """
    table = np.asarray(values, dtype=float)
    table = table[:, None] if table.ndim == 1 else table
    if len(table) > _ENOUGH_VALUES:
        table = table[np.linspace(0, len(table) - 1, _ENOUGH_VALUES).astype(int)]
    finite = np.isfinite(table)
    varies = _largest(table, finite) > -_largest(-table, finite)
    usable = finite & (np.abs(table) > 1e-290) & varies
    size = np.where(usable, np.abs(table), 1.0)
    decade = np.floor(np.log10(size))
    digits = _digits_needed(size / 10.0**decade)
    decimals = digits - 1 - decade
    most_digits, most_decimals = _largest(digits, usable), _largest(decimals, usable)

    seen = usable.any(axis=0)
    single = seen & _is_single(size, most_digits)
    printed = seen & np.isfinite(most_digits) & ~single
    # The likelier format is the one that leaves fewer of its places to be zero by chance.
    with np.errstate(invalid="ignore"):
        zeros_if_digits = np.sum(most_digits - digits, axis=0, where=usable)
        zeros_if_decimals = np.sum(most_decimals - decimals, axis=0, where=usable)
        for_digits = zeros_if_decimals - zeros_if_digits
    return Precision(
        digits=np.where(printed & (for_digits > -_DECISIVE_ZEROS), most_digits, np.inf),
        decimals=np.where(printed & (for_digits < _DECISIVE_ZEROS), most_decimals, np.inf),
        single=single,
    )


def rounding_step(y: NDArray, *, discrete_inputs: bool) -> float:
    """The step of the grid on which the values lie, if it looks like rounding; else 0."""
    values = np.unique(y)
    gaps = np.diff(values)
    if not gaps.size:
        return 0.0
    step = gaps.min()
    if np.abs(gaps / step - np.round(gaps / step)).max() > _OFF_THE_GRID:
        return 0.0
    if step <= _PRINTED_STEP * np.abs(values).max():
        return float(step)
    is_count_or_flag = len(values) == 2 or np.array_equal(values, np.round(values))
    return 0.0 if discrete_inputs or is_count_or_flag else float(step)


def disagrees(
    old: NDArray, new: NDArray, table: NDArray | None = None, share: float = IF_QUOTED
) -> NDArray[np.bool_]:
    """Which elements of one output of one design are not the same in a new run as in an old one.

    `table` is that output in all rows of the user's table, if `old` is one of those. The table's
    printed digits and this `share` are then allowed for, and what it lacks is not compared.
    """
    old, new = (each[0] for each in alike(old.reshape(1, -1), new.reshape(1, -1)))
    size = np.abs(np.where(np.isfinite(old), old, 0.0))
    if table is None:
        return ~np.isclose(new, old, rtol=0, atol=LAST_DIGITS * size.max(), equal_nan=True)
    table = widened(table.reshape(len(table), -1), len(old))
    spread = np.ma.masked_invalid(table).std(axis=0).filled(0.0)
    noise = np.minimum(share * size.max(), np.where(spread > 0, 0.01 * spread, IF_QUOTED * size))
    allowed = printed_precision(table).spacing(old) + noise + LAST_DIGITS * size.max()
    return ~np.isclose(new, old, rtol=0, atol=allowed) & ~np.isnan(old)


def first_disagreement(old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    """In words, the first output that differs between a stored run and a new run of its design."""
    for name in {**old, **new}:
        before, now = (np.ravel(each.get(name, np.nan)).astype(float)[None] for each in (old, new))
        before, now = (each[0] for each in alike(before, now))
        if (differs := disagrees(before, now)).any():
            at = int(differs.argmax())
            label = element_name(name, at if len(differs) > 1 else None)
            return f"{label} is {now[at]:.10g} where {before[at]:.10g} was stored"
    return None


def _largest(values: NDArray, among: NDArray) -> NDArray:
    return values.max(axis=0, where=among, initial=-np.inf)


def _digits_needed(mantissa: NDArray) -> NDArray:
    """The fewest significant digits that write each number from 1 to 10; infinite if too many."""
    shifted = mantissa[..., None] * 10.0 ** np.arange(_MOST_DIGITS)
    is_whole = np.abs(shifted - np.round(shifted)) <= _LAST_BITS * shifted
    return np.where(is_whole.any(axis=-1), is_whole.argmax(axis=-1) + 1.0, np.inf)


def _is_single(size: NDArray, digits: NDArray) -> NDArray:
    with np.errstate(over="ignore"):
        narrowed = size.astype(np.float32)
    # Short numbers such as 0.5 and 300 fit in 32 bits too, and are coarser than that says.
    single = (narrowed == size).all(axis=0) & (digits >= _SINGLE_AS_TEXT[0])
    for output in np.flatnonzero(np.isin(digits, _SINGLE_AS_TEXT)):
        single[output] |= (narrowed[:, output].astype(str).astype(float) == size[:, output]).all()
    return single
