"""What a model was made from, so that it can be pickled and loaded again."""

from __future__ import annotations

import hashlib
import os
from dataclasses import dataclass, field, replace
from typing import Any

from . import _native
from . import _values as values


@dataclass
class Source:
    # The files as they were given, and the folder that they were found from; or one name and its text.
    names: list[str]
    folder: str | None
    text: str | None
    top: str | None
    settings: list[tuple[str, str]] = field(default_factory=list)
    tables: list[tuple[str, bytes]] = field(default_factory=list)
    loaded: _native.Model | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"loaded": None}

    @property
    def native(self) -> _native.Model:
        if self.loaded is None:
            if self.text is not None:
                model = _native.Model.from_text(self.names[0], self.text, self.top)
            else:
                folder = self.folder if self.folder not in (None, os.getcwd()) else ""
                model = _native.Model.read([os.path.join(folder or "", name) for name in self.names], self.top)
            self.loaded = model.changed(self.settings, None, self.tables)
        return self.loaded

    def changed(self, given: object, top: str | None = None) -> Source:
        """With more settings. A DataFrame stands for the file of a table."""
        settings, tables = [], []
        for name, value in values.pairs("set", given):
            if values.is_table(value):
                tables.append(table_file(name, value))
                value = tables[-1][0]
            settings.append((name, values.setting(name, value)))
        if not settings and top is None:
            return self
        loaded = self.native.changed(settings, top, tables)
        return replace(
            self, top=top or self.top, settings=self.settings + settings, tables=self.tables + tables, loaded=loaded
        )

    def __repr__(self) -> str:
        arguments = [repr(name) for name in self.names] + ["..."] * (self.text is not None)
        arguments += [f"set={dict(self.settings)!r}"] * bool(self.settings) + [f"top={self.top!r}"] * bool(self.top)
        return f"guardsim.Model{'.from_text' if self.text is not None else ''}({', '.join(arguments)})"


def table_file(name: str, frame: object) -> tuple[str, bytes]:
    """A name for the file that a DataFrame stands for, which no other contents have, and those contents."""
    contents = values.table(frame)
    return f"{name}-{hashlib.sha256(contents).hexdigest()[:12]}.csv", contents
