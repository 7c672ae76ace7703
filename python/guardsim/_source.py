"""What a model was made from, so that it can be pickled and loaded again."""

from __future__ import annotations

import os
import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

from . import _native
from . import _values as values
from ._frames import Frame


def files(frames: list[Frame]) -> list[tuple[str, bytes]]:
    return [(frame.file, frame.contents) for frame in frames]


@dataclass
class Source:
    # The files as they were given, and the folder that they were found from; or one name and its text.
    names: list[str]
    folder: str | None
    text: str | None
    top: str | None
    settings: list[tuple[str, str]] = field(default_factory=list)
    frames: list[Frame] = field(default_factory=list)
    # As it was read, and with its settings.
    parsed: _native.Model | None = None
    loaded: _native.Model | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"parsed": None, "loaded": None}

    @property
    def native(self) -> _native.Model:
        if self.loaded is not None:
            return self.loaded
        top = self.top
        if self.parsed is None:
            if self.text is not None:
                self.parsed = _native.Model.from_text(self.names[0], self.text, self.top)
            else:
                folder = self.folder if self.folder not in (None, os.getcwd()) else ""
                self.parsed = _native.Model.read([os.path.join(folder or "", name) for name in self.names], self.top)
            top = None
        self.loaded = self.parsed.changed(self.settings, top, files(self.frames), False)
        return self.loaded

    def changed(self, given: object, top: str | None = None) -> Source:
        """With more settings. A DataFrame stands for the file of a table."""
        settings, frames = [], []
        for name, value in values.pairs("set", given):
            if values.is_table(value):
                frames.append(Frame.of(name, value))
                value = frames[-1].file
            settings.append((name, values.setting(name, value)))
        if not settings and top is None:
            return self
        base = self.without([name for name, _ in settings if "[*]" in name])
        loaded = base.native.changed(settings, top, files(frames), any(values.names_table(it) for _, it in settings))
        return replace(
            base, top=top or self.top, settings=base.settings + settings, frames=self.frames + frames, loaded=loaded
        )

    def reread(self) -> Source:
        """With the files of its tables as they are now."""
        return replace(self, loaded=self.native.changed([], None, [], True))

    def with_frame(self, frame: Frame) -> Source:
        """With a file that a point or a variant can name."""
        return replace(self, frames=[*self.frames, frame], loaded=self.native.changed([], None, files([frame]), False))

    def without(self, names: Collection[str]) -> Source:
        """With no setting of these names, in which `[*]` stands for any subscript."""
        pattern = "|".join(re.escape(name).replace(re.escape("[*]"), r"\[[^]]*\]") for name in names)
        settings = [setting for setting in self.settings if not (names and re.fullmatch(pattern, setting[0]))]
        return self if settings == self.settings else replace(self, settings=settings, loaded=None)

    def __repr__(self) -> str:
        arguments = [repr(name) for name in self.names] + ["..."] * (self.text is not None)
        made_up = {frame.file for frame in self.frames}
        shown = [f"{name!r}: {'...' if it in made_up else repr(it)}" for name, it in dict(self.settings).items()]
        arguments += [f"set={{{', '.join(shown)}}}"] * bool(shown) + [f"top={self.top!r}"] * bool(self.top)
        return f"guardsim.Model{'.from_text' if self.text is not None else ''}({', '.join(arguments)})"
