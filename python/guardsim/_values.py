"""Turns the values of Python, numpy and pandas into those of a spec. `name` is that of the argument, for messages."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

from . import _native
from ._errors import UsageError


def wrong(name: str, wanted: str, value: object) -> UsageError:
    return UsageError(f"`{name}` must be {wanted}, not {value!r:.80}")


def plain(value: Any) -> Any:
    """A number of numpy as one of Python. A short real keeps the digits that it shows."""
    if getattr(value, "ndim", None) != 0:
        return value
    if value.dtype.kind in "mM":
        raise UsageError(f"{value!r} is a date or a duration; give a number, in the model's unit of time")
    return float(str(value)) if value.dtype.kind == "f" else value.item()


def is_many(value: object) -> bool:
    return isinstance(plain(value), Iterable) and not isinstance(value, str | bytes)


def many(value: Any) -> list[Any]:
    """A list, of which one item may be given alone."""
    return [] if value is None else list(value) if is_many(value) else [value]


def real(name: str, value: Any) -> float:
    given = plain(value)
    try:
        number = math.nan if isinstance(given, bool | str) else float(given)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise wrong(name, "a finite number", value)
    return number


def whole(name: str, value: Any, least: int = 0, most: int = 2**64 - 1) -> int:
    """A count may be written as 1e6."""
    number = plain(value) if type(plain(value)) is int else real(name, value)
    if number != int(number) or not least <= number <= most:
        limit = f"{most:,}" if most < 2**32 else f"{most:.2g}"
        raise wrong(name, f"a whole number from {least} to {limit}", value)
    return int(number)


def text(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise wrong(name, "a text", value)
    try:
        value.encode()
    except UnicodeError:
        raise wrong(name, "a text in Unicode", value) from None
    return value


def texts(name: str, value: object) -> list[str]:
    if isinstance(value, Mapping):
        raise wrong(name, "a list of texts", value)
    return [text(name, item) for item in many(value)]


def truth(name: str, value: object) -> bool:
    if plain(value) not in (True, False):
        raise wrong(name, "True or False", value)
    return bool(value)


def choice(name: str, value: object, known: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in known:
        raise wrong(name, "one of " + ", ".join(map(repr, known)), value)
    return value


def path(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise wrong(name, "a path", value)
    return os.fsdecode(value)


def pairs(name: str, value: Any) -> list[tuple[str, Any]]:
    if value is None:
        return []
    if not hasattr(value, "items"):
        raise wrong(name, "a dictionary", value)
    return [(text(f"a key of {name}", key), item) for key, item in value.items()]


def reals(name: str, value: object) -> list[float]:
    """Numbers, or a list or a range as the command takes it."""
    if not isinstance(value, str):
        return [real(name, item) for item in many(value)]
    try:
        return [float(item) for item in _native.expand(value)]
    except UsageError:
        raise
    except ValueError:
        raise wrong(name, "numbers", value) from None


def size(name: str, value: object) -> int:
    """Bytes, or a size such as "8G"."""
    if not isinstance(value, str):
        return whole(name, value, 1024)
    found = re.fullmatch(r"(\d+\.?\d*) ?([KMGT])I?B?", value.strip().upper())
    if found is None:
        raise wrong(name, 'a size such as "500M" or "8G"', value)
    return whole(name, int(float(found[1]) * 1024 ** (1 + "KMGT".index(found[2]))), 1024)


def setting(name: str, value: Any) -> str:
    """A value as a model writes it. A whole real suits an Integer parameter too."""
    value = plain(value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str | os.PathLike):
        return text(name, os.fsdecode(value))
    if isinstance(value, int):
        return str(int(value))
    if isinstance(value, Mapping):
        raise wrong(name, "a number, a text, or for a table a DataFrame", value)
    if is_many(value):
        return ",".join(setting(name, item) for item in value)
    number = real(name, value)
    return str(int(number)) if number.is_integer() and abs(number) < 2**31 else repr(number)


def names_table(setting: str) -> bool:
    return re.search(r"\.(csv|tsv|txt|xlsx|xlsm)(#|$)", setting, re.IGNORECASE) is not None


def is_table(value: object) -> bool:
    return hasattr(value, "to_csv") and hasattr(value, "columns")
