"""The errors that explorer raises, and the wording that they share."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from explorer.words import quoted

_READINGS: ContextVar[list[str] | None] = ContextVar("readings", default=None)


class ExplorerError(Exception):
    """Base of every error of ours. Raised as it is, it means that the input was wrong."""


class RunError(ExplorerError):
    """The input was sound, but the run could not finish."""


class NameTakenError(ExplorerError):
    """The model returns a name that the study took for its own, and must be declared anew.

    The argument lists the model's outputs.
    """


class Caveat(str):
    """A note that must be read before the numbers, since it limits how far they can be trusted."""


class Hint(str):
    """A note for whoever writes the script. A report leaves it out."""


def warn_two_readings(text: str) -> None:
    """Warn, at the user's own line, of an input that could mean two things."""
    if (found := _READINGS.get()) is not None:
        if text in found:
            return
        found.append(text)
    package, frame, level = os.path.dirname(__file__) + os.sep, sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, stacklevel=level)


def warn_of_caveats(notes: Iterable[str]) -> None:
    """For the notes on a table that is read before there is a result to carry them."""
    for note in notes:
        if isinstance(note, Caveat):
            warn_two_readings(str(note))


@contextmanager
def recorded_readings() -> Iterator[list[str]]:
    """Collects the texts of `warn_two_readings`, so that a result can repeat them."""
    found: list[str] = []
    token = _READINGS.set(found)
    try:
        yield found
    finally:
        _READINGS.reset(token)


@contextmanager
def concerning(subject: str) -> Iterator[None]:
    """Puts `subject:` before the message of any of our errors in the block."""
    try:
        yield
    except ExplorerError as error:
        raise ExplorerError(f"{subject}: {error}") from None


def as_list(given: Any) -> list[Any]:
    """An argument that is one item or several. A set is sorted, so that its order is fixed."""
    if isinstance(given, set | frozenset):
        return sorted(given, key=str)
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def suggestion(name: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or all of them."""
    names = {str(each).lower(): str(each) for each in known}
    close = difflib.get_close_matches(str(name).lower(), names, n=1)
    if close:
        return f"did you mean {names[close[0]]!r}?"
    return f"choose from {quoted(names.values())}" if names else "there are none"


def unknown(kind: str, name: object, known: Iterable[str]) -> ExplorerError:
    """An error such as: unknown input 'thicknes'; did you mean 'thickness'?"""
    return ExplorerError(f"unknown {kind} {name!r}; {suggestion(name, known)}")


def whole_number(name: str, value: object, *, least: int) -> int:
    """An option such as `n` or `budget` as an int; 1e5 is as good as 100000."""
    try:
        number = int(value)  # type: ignore[call-overload]
        if number == value and number >= least and not isinstance(value, bool):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise ExplorerError(f"{name} must be a whole number of at least {least}, not {value!r}")
