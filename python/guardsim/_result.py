"""The results of an analysis."""

from __future__ import annotations

import html
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sized
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from . import _native
from . import _values as values
from ._errors import Error, UsageError
from ._options import Path
from ._source import Source
from ._task import Task

if TYPE_CHECKING:
    import numpy
    import numpy.typing
    import pandas

FORMATS = ("table", "json", "csv", "rows")
OTHER_FORMATS = (".xlsx", ".xls", ".pdf", ".docx", ".parquet", ".png")
INFINITIES = {"Infinity": float("inf"), "-Infinity": float("-inf")}
# The figure keeps its own colours, so it needs a light ground in a dark notebook too.
FIGURE_STYLE = (
    "<style>.guardsim figure { max-width: 960px; margin: 8px 0; padding: 8px; background: #fff; color: #1c2733; "
    "font-family: sans-serif } .guardsim svg { width: 100%; height: auto } "
    ".guardsim figure.half { max-width: 480px } "
    ".guardsim figcaption span { display: block } .guardsim p { margin: 2px; text-align: center; font-size: 90% } "
    ".guardsim .legend span { margin: 0 6px } "
    ".guardsim .legend i { display: inline-block; width: 11px; height: 11px; margin-right: 4px }</style>"
)


def shown(value: Any) -> Any:
    """An argument in the plain types of Python. What has none is left as `...`."""
    value = values.plain(value)
    if isinstance(value, Mapping):
        return {str(key): shown(item) for key, item in value.items()}
    if isinstance(value, Sized) and values.is_many(value) and not values.is_table(value):
        return [shown(item) for item in values.many(value)]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value if type(value) in (str, int, float, bool) else ...


@dataclass
class Study:
    """All that it takes to do a study again."""

    spec: str
    sources: list[Source]
    task: Task
    analysis: str
    arguments: dict[str, Any]

    def __post_init__(self) -> None:
        # Other values may change before they are shown, or may not be fit to pickle.
        self.arguments = shown(self.arguments)

    def __str__(self) -> str:
        """The call, as Python."""
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.arguments.items())
        return f"{self.sources[0]!r}.{self.analysis}({arguments})"

    def execute(self) -> _native.Output:
        with self.task as task:
            return _native.execute(self.spec, [source.native for source in self.sources], task)


class Result:
    """What an analysis found. It prints as the command's table, and `result["results"]` reads its JSON.

    It can be pickled. A copy that was unpickled does its study again for `report` and `histories`.
    """

    def __init__(self, output: _native.Output | None, study: Study | None = None, **texts: str) -> None:
        self._output, self._study, self._texts = output, study, texts
        self._identity = output.identity() if output else None

    @classmethod
    def _of_shard(cls, part: tuple[int, int], path: str) -> Result:
        """What stands for the result of a shard, which has none until it is merged."""
        fields = {"shard": part[0], "shards": part[1], "output": path}
        rows, table = json.dumps([list(fields), list(fields.values())]), f"shard {part[0]} of {part[1]}, in {path}"
        return cls(
            None, None, table=table, json=json.dumps(fields), rows=rows, csv=f"shard,shards\n{part[0]},{part[1]}\n"
        )

    def __getstate__(self) -> dict[str, Any]:
        for name in FORMATS:
            self._text(name)
        if self._output is not None and self._study is None and "page" not in self._texts:
            self._texts["page"] = self._output.html(None) or ""
        return self.__dict__ | {"_output": None}

    def _text(self, name: str) -> str:
        if name not in self._texts and self._output is not None:
            self._texts[name] = self._output.render(name)
        return self._texts[name]

    def _native(self) -> _native.Output:
        if self._output is None:
            if self._study is None:
                raise UsageError("this result has no study to look into")
            output = replace(self._study, task=replace(self._study.task, checkpoint=None)).execute()
            if output.identity() != self._identity:
                raise Error(f"{self._study.sources[0]!r} has changed since this result was found")
            self._output = output
        return self._output

    def to_dict(self) -> dict[str, Any]:
        """The command's JSON, to the digit."""
        found: dict[str, Any] = json.loads(self._text("json"))
        return found

    def to_json(self) -> str:
        """The command's JSON, as text."""
        return self._text("json")

    def to_csv(self) -> str:
        """The command's CSV, as text."""
        return self._text("csv")

    def to_pandas(self) -> pandas.DataFrame:
        """The command's CSV, with a type for each column. An undefined number is NaN."""
        try:
            import pandas
        except ImportError:
            raise Error("`to_pandas` needs pandas: pip install pandas") from None
        header, *rows = json.loads(self._text("rows"))
        columns = {}
        for index, cells in enumerate(zip(*rows, strict=True)):
            numbers = [INFINITIES.get(cell, cell) if isinstance(cell, str) else cell for cell in cells]
            is_numeric = all(number is None or type(number) in (int, float) for number in numbers)
            columns[index] = pandas.Series(numbers, dtype=float if None in numbers else None) if is_numeric else cells
        return pandas.DataFrame(columns, columns=range(len(header))).set_axis(header, axis=1)

    def __getitem__(self, field: str) -> Any:
        found = self.to_dict()
        if field not in found:
            raise KeyError(f"{field!r}; the fields are {', '.join(found)}")
        return found[field]

    def __bool__(self) -> bool:
        """Whether the one property holds, such as "S>0.999 [ up ]"."""
        results = self.to_dict().get("results", [])
        if len(results) != 1 or not isinstance(results[0].get("value"), bool):
            raise UsageError("this result is neither true nor false; see `to_pandas` or `to_dict`")
        return bool(results[0]["value"])

    def keys(self) -> list[str]:
        """The fields of the JSON."""
        return list(self.to_dict())

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __float__(self) -> float:
        """The mean or the value, if there is just one."""
        found = self.to_dict()
        results = [found["best"]] if "best" in found else found.get("results", [])
        own = results[0] if len(results) == 1 and "mean" not in found and "probability" not in found else found
        for name in ("mean", "value", "probability") if "base" not in found else ():
            if name in own and not isinstance(own[name], list):
                return float("nan" if own[name] is None else own[name])
        raise UsageError("this result is not a single number; see `to_pandas` or `to_dict`")

    def histories(self) -> numpy.typing.NDArray[numpy.float64]:
        """For a run, the values of single histories: a row for each, and a column for each row of `to_pandas`.

        They are simulated again, and are the very ones that gave the result. NaN stands for undefined. Under
        branching, a row is a sample, whose values are weighted: their mean is right, but not their quantiles.
        """
        import numpy

        found = self.to_dict()
        if self._study is None or "fired" not in found:
            raise UsageError("only the result of `Model.run` gives the values of single histories")
        with self._study.task as task:
            data = self._native().histories(found["runs"], replace(task, warnings=[]))
        return numpy.frombuffer(data, dtype=numpy.float64).reshape(found["runs"], len(found["results"]))

    def _page(self, down: str | None = None) -> str | None:
        if self._study is None:
            return self._output.html(None) if self._output else self._texts.get("page")
        command = ["python", "-c", f"import guardsim; print({self._study})"]
        with replace(self._study.task, command=command, down=down or self._study.task.down) as task:
            return self._native().html(task)

    def report(self, path: Path, *, down: str | None = None) -> None:
        """Writes the HTML page of `--report`. `down` says when the system is down; by default that is guessed."""
        check_output("path", path, self._study.sources if self._study else [])
        page = self._page(None if down is None else values.text("down", down))
        if not page:
            raise UsageError("this result has no report")
        _native.write_text(path, page)

    def __repr__(self) -> str:
        return self._text("table").rstrip("\n")

    def _repr_html_(self) -> str:
        """The table, and the first figure of the report."""
        if "figure" not in self._texts and self._output is not None:
            page = self._output.html(None) or ""
            figure = re.search("<figure.*?</figure>", page if "<figure" in page else self._page() or "", re.DOTALL)
            self._texts["figure"] = (
                re.sub('<svg class="narrow".*?</svg>', "", figure[0], flags=re.DOTALL) if figure else ""
            )
        figure_html = self._texts.get("figure", "")
        table = f"<pre>{html.escape(repr(self))}</pre>"
        return f'<div class="guardsim">{table}{FIGURE_STYLE * bool(figure_html)}{figure_html}</div>'


def check_output(name: str, path: object, sources: list[Source]) -> str:
    """Finds a file that cannot be written, or must not be, before any work."""
    found = values.path(name, path)
    if os.path.splitext(found)[1].lower() in OTHER_FORMATS:
        raise UsageError(f"`{found}` would hold text; a report is HTML, and `to_pandas` leads to other formats")
    inputs = (file for source in sources if source.loaded is not None for file in source.loaded.files())
    if os.path.isfile(found) and any(os.path.isfile(it) and os.path.samefile(it, found) for it in inputs):
        raise UsageError(f"`{found}` is an input, and would be overwritten")
    _native.write_text(found, None)
    return found


def finished(output: _native.Output, task: Task, study: Study | None = None) -> Result:
    """Gives the warnings of the results, and raises what the command would fail with."""
    result = Result(output, study)
    try:
        with task:
            task.warnings += output.caveats()
            output.raise_failure()
    except Error as error:
        error.result = result
        raise
    return result


def merge(paths: Iterable[Path]) -> Result:
    """Joins all the shards of a study, in any order, into the result of the whole."""
    with Task(
        command=["guardsim", "merge", *(files := [values.path("paths", it) for it in values.many(paths)])]
    ) as task:
        output = _native.merge(files, task)
    return finished(output, task)
