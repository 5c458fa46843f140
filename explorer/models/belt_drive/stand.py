"""The test stand's reduction: from the tensions at a slip to the friction coefficient."""

import numpy as np
from numpy.typing import ArrayLike

from explorer.declare.validity import check_range, require
from explorer.declare.variables import Choice, Real
from explorer.errors import ExplorerError
from explorer.models.belt_drive import physics
from explorer.models.sheet import Array
from explorer.units.conversion import is_quantity

FRICTION_LAWS = Choice(["euler", "linear"])
WRAP_ANGLES = Real(10, 1080)


def friction_from_slip(
    tight: ArrayLike,
    slack: ArrayLike,
    *,
    wrap_angle: ArrayLike = 180.0,
    friction_law: str = "euler",
    centrifugal_tension: ArrayLike = 0.0,
) -> Array:
    """The friction coefficient at which a belt slips under these two tensions.

    Parameters
    ----------
    tight, slack : array_like
        The belt's two tensions at the slip, as plain numbers in any one unit.
    wrap_angle : array_like
        The wrap on the pulley, in degrees.
    friction_law : {"euler", "linear"}
        The law with which the coefficient will be used.
    centrifugal_tension : array_like
        The part q0 v² of each tension, in the tensions' unit.

    Returns
    -------
    float or ndarray
        The friction coefficient. Arrays broadcast.

    Examples
    --------
    >>> round(friction_from_slip(198.2, 88.6), 4)
    0.2563
    """
    if not isinstance(friction_law, str):
        raise ExplorerError(f"friction_law is one label, not {friction_law!r}")
    check_range("friction_law", FRICTION_LAWS, friction_law, None)
    high, low, wrap, centrifugal = _numbers(
        tight=tight, slack=slack, wrap_angle=wrap_angle, centrifugal_tension=centrifugal_tension
    )
    check_range("wrap_angle", WRAP_ANGLES, wrap, "degree")
    require(centrifugal >= 0, "centrifugal_tension cannot be negative")
    require(low > centrifugal, "the slack tension must be above 0 and above centrifugal_tension")
    require(high >= low, "the tight tension comes first, and cannot be below the slack one")
    grip = (high - low) / (high + low - 2 * centrifugal)
    friction = physics.friction_for_grip(friction_law, grip, np.radians(wrap))
    return friction if friction.ndim else float(friction)


def _numbers(**given: ArrayLike) -> tuple[Array, ...]:
    for name, value in given.items():
        # NumPy would drop a quantity's unit, and the tensions could then be in different ones.
        array = np.asarray(None if is_quantity(value) else value)
        if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
            raise ExplorerError(f"{name} takes finite numbers without a unit, not {value!r}")
    try:
        return np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in given.values()))
    except ValueError:
        shapes = {name: np.shape(value) for name, value in given.items()}
        raise ExplorerError(f"the inputs' shapes do not broadcast: {shapes}") from None
