"""Which inputs share one index: the user's groups, and inputs that can only vary together."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from explorer.errors import ExplorerError, as_list, unknown

Groups = dict[str, tuple[str, ...]]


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
