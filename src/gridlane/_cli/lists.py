"""Flags that take a list, as in ``--installed 2,6`` or ``--costs 2=5,6=0.5``."""

import re

from gridlane._errors import InputError, quoted
from gridlane._io.text import parse_number


def whole_numbers(flag: str, text: str | None) -> list[int]:
    return [whole_number(flag, item) for item in _items(text)]


def whole_number(flag: str, text: str) -> int:
    value = parse_number(text)
    if value is None or not value.is_integer():
        raise InputError(f"{flag}: {quoted(text)} is not a whole number.")
    return int(value)


def assignments(flag: str, text: str | None) -> dict[str, float]:
    found = {}
    for item in _items(text):
        name, _, number = item.partition("=")
        if (value := parse_number(number)) is None:
            raise InputError(f"{flag}: {quoted(item)} is not of the form NAME=NUMBER.")
        found[name] = value
    return found


def _items(text: str | None) -> list[str]:
    return re.findall(r"[^\s,;]+", text or "")
