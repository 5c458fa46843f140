"""Names that results use for themselves, and that a model therefore cannot."""

from explorer.errors import ExplorerError

RESERVED = frozenset(
    {
        # every table of designs
        *("sample", "feasible", "status"),
        # the groups of a result file
        *("_history", "_failures", "_picture"),
        # an optimization
        *("design", "evaluations", "constraint", "margin", "active", "shadow_price"),
        *("constraint_unit", "shadow_price_unit", "stop_reason", "in_conflict", "is_compromise"),
        *("design_variable", "on_bound", "free_to_trade", "trade_low", "trade_high"),
        "limit_relief",
        # reliability
        *("failure_probability", "failure_probability_low", "failure_probability_high"),
        *("reliability_index", "system_failure_probability"),
    }
)


def is_name(text: str) -> bool:
    try:
        check_name(text, "")
    except ExplorerError:
        return False
    return True


def check_name(name: object, role: str) -> None:
    """Refuse a name that could not stand in a result."""
    if not isinstance(name, str) or not name or name != name.strip() or not name.isprintable():
        raise ExplorerError(f"the name of {role} must be a plain text, not {name!r}")
    if "/" in name or name == ".":
        raise ExplorerError(f"{name!r} cannot name {role}: NetCDF would read it as a path")
    if name in RESERVED:
        raise ExplorerError(
            f"{name!r} cannot name {role}: that name is reserved, since results use it; rename it"
        )
