"""A history that a policy written in Python drives."""

from __future__ import annotations

import sys
from typing import Any, NamedTuple, SupportsIndex

from . import _native
from . import _values as values
from ._options import Number

# Each is a bool, an int, a float or a str, as the model declares it.
Values = dict[str, Any]
# Ctrl-C is heard between two batches of this many firings.
BATCH = 20_000


class Firing(NamedTuple):
    """One firing. Observers are read when an instant is over, so their changes go with its last firing."""

    date: float
    event: str
    changes: Values
    observers: Values


class Stepper:
    """One history, from `Model.step`. Events with a delay fire by themselves as time passes.

    An event that only the policy is to fire has the delay `exponential(0)`. Left alone, this is the history of the
    same number in a paired run, so two policies can be compared on the same failures.
    """

    def __init__(self, native: _native.Stepper) -> None:
        self._native = native

    @property
    def date(self) -> float:
        """The present date."""
        return self._native.date()

    @property
    def state(self) -> Values:
        """The variables and the observers, by their flat names. A symbol is a text."""
        return self._native.state()

    @property
    def enabled(self) -> dict[str, float]:
        """The events that can fire, each with the date at which it would. A fair policy does not read the dates."""
        return dict(self._native.enabled())

    def fire(self, event: str) -> list[Firing]:
        """Fires an enabled event now, and then all that follows from it in no time."""
        return [Firing(*firing) for firing in self._native.fire(values.text("event", event))]

    def advance(self, date: Number) -> list[Firing]:
        """Lets time pass up to a date, that date included."""
        end, firings = values.real("date", date), []
        while True:
            batch = self._native.advance(end, BATCH)
            firings += [Firing(*firing) for firing in batch]
            if len(batch) < BATCH:
                return firings

    def step(self, until: Number = sys.float_info.max) -> list[Firing]:
        """Goes to the next date at which something fires, and fires all that is due then.

        If nothing fires by `until`, it goes to that date and returns an empty list.
        """
        first = [Firing(*firing) for firing in self._native.advance(values.real("until", until), 1)]
        return first + self.advance(self.date) if first else first

    def restart(self, history: SupportsIndex) -> None:
        """Goes to date 0 of the history of this number, from 1."""
        self._native.restart(values.whole("history", history, 1))

    def __repr__(self) -> str:
        return f"<guardsim.Stepper at date {self.date:g}>"
