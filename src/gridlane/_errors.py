"""The errors and the warning that gridlane gives, and the wording that they share."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Sequence

_LONGEST_QUOTE = 60


class GridlaneError(Exception):
    """The base of every error that gridlane raises."""

    __module__ = "gridlane"


class InputError(GridlaneError, ValueError):
    """A file or an argument is wrong. The message names the place and the cause."""

    __module__ = "gridlane"


class ConvergenceError(GridlaneError):
    """The problem is well posed, but no solution was found."""

    __module__ = "gridlane"


class UnobservableError(GridlaneError):
    """The measurements do not determine the state.

    Attributes
    ----------
    islands
        The observable islands as lists of bus numbers, the largest first.
    """

    __module__ = "gridlane"

    def __init__(self, message: str, islands: Iterable[Iterable[int]] = ()) -> None:
        super().__init__(message)
        self.islands = [[int(bus) for bus in island] for island in islands]


class InputWarning(UserWarning):
    """Something was read but is not modelled, or was repaired."""

    __module__ = "gridlane"


def warn(message: str) -> None:
    """Give an `InputWarning` that points at the first caller outside the package."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("gridlane"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, InputWarning, stacklevel=level)


def printable(text: str) -> str:
    """Users' text without the control characters that would steer a terminal or split a line."""
    if text.isprintable():
        return text
    joiners = "\u200c\u200d"  # part of Persian spelling
    return "".join(c if c.isprintable() or c in joiners else " " for c in text)


def quoted(value: object) -> str:
    """A user's value, short enough for a message."""
    text = str(value)
    if len(text) > _LONGEST_QUOTE:
        text = text[:_LONGEST_QUOTE] + "…"
    return f'"{printable(text)}"'


def listed(items: Iterable[object], most: int = 10) -> str:
    """``1, 2, 3 and 40 more``."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, or else lists them."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(word)[:_LONGEST_QUOTE].lower(), choices, n=1)
    return f'Did you mean "{nearest[0]}"?' if nearest else f"Choose from: {listed(choices, 24)}."


def choose(name: str, value: object, choices: Sequence[str]) -> str:
    """The one of `choices` that the argument `name` means, in any letter case."""
    for choice in choices:
        if str(value).strip().lower() == choice.lower():
            return choice
    raise InputError(f"unknown {name} {quoted(value)}. {suggestion(value, choices)}")
