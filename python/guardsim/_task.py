"""How native work is carried out, and its progress in a terminal or a notebook."""

from __future__ import annotations

import re
import sys
import time
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from . import _values as values
from ._errors import UsageError, warn
from ._frames import Frame, reword_error, reworded
from ._options import Options

if TYPE_CHECKING:
    from typing_extensions import Self

# Work that is over by then shows no bar.
QUIET_SECONDS = 0.4
BAR_WIDTH = 30


def is_in_notebook() -> bool:
    """Other programs import IPython too, so its shell must be running, with a kernel."""
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


class Progress:
    """One line that is written over, and cleared at the end."""

    def __init__(self) -> None:
        self.began, self.width = time.monotonic(), 0
        self.handle: Any = None

    def __call__(self, done: int, planned: int, message: str) -> None:
        elapsed = time.monotonic() - self.began
        if elapsed < QUIET_SECONDS:
            return
        if planned > 0:
            share = min(done / planned, 1)
            left = f", {elapsed * (1 - share) / share:.0f} s left" if done > 0 else ""
            bar = ("#" * int(share * BAR_WIDTH)).ljust(BAR_WIDTH, ".")
            message = f"{bar} {share:4.0%}  {done:,} of {planned:,} histories{left}"
        self.show(message or "preparing")

    def show(self, line: str) -> None:
        if not is_in_notebook():
            print(f"\r{line.ljust(self.width)}", end="" if line else "\r", file=sys.stderr, flush=True)
        elif self.handle is None:
            self.handle = sys.modules["IPython.display"].display({"text/plain": line}, raw=True, display_id=True)
        else:
            self.handle.update({"text/plain": line}, raw=True)
        self.width = len(line)


@dataclass
class Task:
    """The native code reads these fields.

    As a context, it clears its progress at the end, and gives its warnings and its error in terms of its `frames`.
    """

    threads: int | None = None
    interprets: bool = False
    checkpoint: str | None = None
    checkpoint_every: float | None = None
    down: str | None = None
    time_unit: str | None = None
    period: str | None = None
    command: list[str] = field(default_factory=list)
    shows_progress: bool | None = None
    progress: Progress | None = None
    warnings: list[str] = field(default_factory=list)
    frames: list[Frame] = field(default_factory=list)

    @classmethod
    def of(cls, options: Options, frames: list[Frame]) -> Task:
        engine = options.take("engine", lambda name, value: values.choice(name, value, ("jit", "interpreter")))
        threads = options.take("threads", lambda name, value: values.whole(name, value, 1, 4096))
        return cls(
            threads, engine == "interpreter", shows_progress=options.take("progress", values.truth), frames=frames
        )

    def __enter__(self) -> Self:
        is_watched = is_in_notebook() or sys.stderr is not None and sys.stderr.isatty()
        self.progress = Progress() if (is_watched if self.shows_progress is None else self.shows_progress) else None
        self.warnings = []
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        progress, self.progress = self.progress, None
        if progress is not None and progress.width > 0:
            progress.show("")
        reword_error(error, self.frames)
        if isinstance(error, UsageError) and re.search(r"(?<![\w-])--[a-z]", str(error)):
            error.args = (f"{error}\nIn Python, an option is a keyword argument, as `max_runs` is for --max-runs.",)
        warn(reworded(message, self.frames) for message in self.warnings)
