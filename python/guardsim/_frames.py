"""A DataFrame in the place of a model's table.

The library reads it as a CSV file in memory, and its messages speak of that file and its lines. They are put back into
the user's terms here.
"""

from __future__ import annotations

import csv
import hashlib
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ._errors import Error, UsageError

# States the separator, so that none is guessed from the cells. It is line 1, and the header is line 2.
FIRST_LINE = "sep=,\n"


def is_named(index: Any) -> bool:
    return bool(any(index.names) or index.nlevels > 1 or index.dtype.kind not in "iu")


def with_plain_reals(frame: Any) -> Any:
    """In a file, 1.125 may be a thousand and more. With an exponent it is not."""

    def written(cell: object) -> object:
        return f"{cell}e0" if isinstance(cell, float) and re.fullmatch(r"-?\d+\.\d{3}", str(cell)) else cell

    frame = frame.copy()
    for position, dtype in enumerate(frame.dtypes):
        column = frame.iloc[:, position]
        if dtype.kind == "f":
            texts = column.astype(str).str.replace(r"^(-?\d+\.\d{3})$", r"\1e0", regex=True)
            frame.isetitem(position, texts.where(column.notna()))
        elif dtype == object:
            frame.isetitem(position, column.map(written))
    return frame


@dataclass(frozen=True)
class Frame:
    table: str
    # What messages call it, such as "the DataFrame".
    title: str
    # A name that no other contents have.
    file: str
    contents: bytes
    index: list[Any]

    @classmethod
    def of(cls, table: str, frame: Any, title: str = "the DataFrame") -> Frame:
        """An index of texts, or one with a name, becomes the first column."""
        index = frame.index
        if frame.columns.nlevels > 1:
            raise UsageError(f"{title} for `{table}` has several levels of columns; give each column one name")
        if len(empty := index[frame.isna().all(axis=1)]) > 0 and not is_named(index) and len(frame.columns) > 0:
            # In a file, such a row is skipped.
            raise UsageError(f"row {empty.tolist()[0]!r} of {title} for `{table}` is empty")
        if is_named(index):
            kept = [name for name in index.names if name is not None and name in frame.columns]
            frame = frame.drop(columns=kept)
            if index.names == [None] and "name" not in frame.columns:
                frame = frame.rename_axis("name")
            frame = frame.reset_index()
        contents = (FIRST_LINE + with_plain_reals(frame).to_csv(index=False)).encode()
        return cls(table, title, f"{table}-{hashlib.sha256(contents).hexdigest()[:12]}.csv", contents, index.tolist())

    def row(self, line: int) -> str:
        """The index label of the row that begins on this line. A cell may hold line ends."""
        reader = csv.reader(io.StringIO(self.contents.decode(), newline="\n"))
        position = next((count for count, _ in enumerate(reader, -2) if reader.line_num >= line), -1)
        return f"row {self.index[position]!r}" if position >= 0 else "the header"

    def reword(self, message: str) -> str:
        if self.file not in message:
            return message
        file = re.escape(f"`{self.file}`")
        rows = rf"\brow (\d+)(?=(, column `.*?`)? of {file})"
        message = re.sub(rows, lambda found: self.row(int(found[1])), message)
        if f"the value of {self.table}:" in message:
            # The name of the file was read as an expression.
            return f"error: `{self.table}` is a parameter, and only a table can be given a DataFrame"
        message = re.sub(f"(the table )?{file}", lambda _: f"{self.title} for `{self.table}`", message)
        return message.replace(self.file, self.title)


def reworded(message: str, frames: Iterable[Frame]) -> str:
    for frame in frames:
        message = frame.reword(message)
    return message


def reword_error(error: BaseException | None, frames: list[Frame]) -> None:
    if isinstance(error, Error) and (message := reworded(str(error), frames)) != str(error):
        error.args = (message,)
