"""Exceptions and warnings."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from inspect import currentframe
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._result import Result


class Error(Exception):
    """Any error of guardsim. Its message is the one that the command prints."""

    result: Result | None = None
    """What was found all the same, such as the answers to the other properties of a query."""


class ModelError(Error):
    """A model, an indicator or a property cannot be read, or is at fault in some state or history."""


class UsageError(Error, ValueError, TypeError):
    """An argument is unknown or out of range, or arguments do not go together."""


class FileError(Error, OSError):
    """A shard, a checkpoint or an output cannot be read or written, or belongs to another study."""


class StudyWarning(UserWarning):
    """Something is suspect in a model, or an interval may not hold."""


# A traceback then shows the names that users import.
for _class in (Error, ModelError, UsageError, FileError, StudyWarning):
    _class.__module__ = "guardsim"


def warn(messages: Iterable[str]) -> None:
    """Gives warnings that point at the first caller outside this package."""
    for message in messages:
        frame, level = currentframe(), 1
        while frame is not None and frame.f_globals.get("__package__") == __package__:
            frame, level = frame.f_back, level + 1
        warnings.warn(message, StudyWarning, stacklevel=level)
