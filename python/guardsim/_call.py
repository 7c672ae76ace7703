"""One call of an analysis: from its keyword arguments to its result and its files."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

from . import _native
from . import _values as values
from ._errors import UsageError, warn
from ._frames import Frame
from ._options import Options, Spec
from ._result import Result, Study, check_output, finished
from ._source import Source
from ._task import Task


def goal(minimize: str | None, maximize: str | None) -> tuple[str, str] | None:
    given = [(name, text) for name, text in [("minimize", minimize), ("maximize", maximize)] if text is not None]
    if len(given) > 1:
        raise UsageError("give either `minimize` or `maximize`")
    return (given[0][0], values.text(*given[0])) if given else None


def bounds(name: str, given: object) -> Spec:
    ends = values.reals(name, given.replace("..", ",") if isinstance(given, str) else given)
    if len(ends) != 2:
        raise values.wrong(name, "a low and a high bound", given)
    return {"name": name, "low": ends[0], "high": ends[1]}


def constraint(text: str) -> Spec:
    found = re.fullmatch(r"(.*)([<>])=?([^<>]*)", text, re.DOTALL)
    limits = values.reals("constraints", found[3].strip()) if found else []
    if found is None or len(limits) != 1:
        raise values.wrong("constraints", 'written as "availability(up) >= 0.99"', text)
    return {"subject": found[1].strip(), "is_lower_limit": found[2] == ">", "limit": limits[0]}


def part(name: str, given: object) -> tuple[int, int]:
    numbers = values.reals(name, given.replace("/", ",") if isinstance(given, str) else given)
    if len(numbers) != 2:
        raise values.wrong(name, 'written as "2/8" or (2, 8)', given)
    return values.whole(name, numbers[0], 1, 2**32 - 1), values.whole(name, numbers[1], 1, 2**32 - 1)


class Call(Options):
    def __init__(self, source: Source, analysis: str, given: Mapping[str, object], own: Mapping[str, object]) -> None:
        """`own` has the arguments that the method reads itself."""
        super().__init__(analysis, given)
        self.arguments = {name: value for name, value in {**own, **given}.items() if value is not None}
        self.settings = dict(values.pairs("set", self.take("set", lambda _, value: value)))
        self.sources = [source.changed(self.settings, self.take("top", values.text))]
        self.arguments.pop("set", None)
        # Whether a point or a variant names the file of a table, which may have changed since an earlier call.
        self.rereads = False

    @property
    def model(self) -> _native.Model:
        return self.sources[0].native

    def task(self) -> Task:
        return Task.of(self, [frame for source in self.sources for frame in source.frames])

    def vary(self, names: Iterable[str]) -> None:
        """What a call varies wins over what the model sets. To set and vary a name in one call stays an error."""
        self.sources[0] = self.sources[0].without(set(names) - set(self.settings))
        if self.settings and self.sources[0].loaded is None:
            # A varied `u[*].rate` must not take away the `u[1].rate` of this same call.
            self.sources[0] = self.sources[0].changed(self.settings)

    def setting(self, name: str, value: object, title: str = "the DataFrame") -> str:
        """One value of a parameter that varies. A DataFrame becomes a file, which messages call by `title`."""
        if not values.is_table(value):
            text = values.setting(name, value)
            self.rereads |= values.names_table(text)
            return text
        frame = Frame.of(name, value, title)
        self.sources[0] = self.sources[0].with_frame(frame)
        return frame.file

    def axis(self, name: str, given: object) -> list[str]:
        if isinstance(given, str):
            expanded = [self.setting(name, value) for value in _native.expand(given)]
            if len(expanded) == 1 and given.count(":") == 2 and len(set(given.split(":")[::2])) == 2:
                warn([f"`{given}` gives `{name}` one value; a range is LOW:STEP:HIGH, with the step in the middle"])
            return expanded
        listed = [given] if values.is_table(given) else values.many(given)
        return [self.setting(name, value, f"DataFrame number {number}") for number, value in enumerate(listed, 1)]

    def points(self, given: Any) -> list[list[tuple[str, str]]]:
        """The rows of a DataFrame, of a file, or of a list of dictionaries."""
        if isinstance(given, str | os.PathLike):
            return _native.read_points(given)
        if isinstance(given, Mapping):
            raise values.wrong("points", "a DataFrame, a path, or a list with a dictionary for each point", given)
        if values.is_table(given) and any(given.index.names):
            levels = [name for name in given.index.names if name is not None and name not in given.columns]
            given = given.reset_index(levels) if levels else given
        rows = given.to_dict("records") if values.is_table(given) else values.many(given)
        if not rows:
            raise UsageError("`points` has no row")
        points = []
        for label, row in zip(given.index.tolist() if values.is_table(given) else range(len(rows)), rows, strict=True):
            try:
                points.append([(name, self.setting(name, value)) for name, value in values.pairs("points", row)])
            except UsageError as error:
                raise UsageError(f"in row {label!r} of `points`: {error}") from None
        return points

    def execute(self, spec: Spec) -> Result:
        is_query = self.analysis == "query" or "properties" in spec.get("measures", {})
        for name in (name for name, value in self.settings.items() if values.is_many(value) and not is_query):
            if not values.is_table(self.settings[name]):
                raise UsageError(f"`set` gives `{name}` several values; `sweep(vary=...)` tries each")
        if self.rereads:
            self.sources[0] = self.sources[0].reread()
        task = self.task()
        task.checkpoint, task.down = self.take("checkpoint", values.path), self.take("down", values.text)
        task.time_unit, task.period = self.take("time_unit", values.text), self.take("period", values.setting)
        task.checkpoint_every = self.take("checkpoint_every", values.real)
        output = self.take("output", lambda name, path: check_output(name, path, self.sources))
        report = self.take("report", lambda name, path: check_output(name, path, self.sources))
        form = self.take("format", lambda name, value: values.choice(name, value, ("table", "json", "csv")))
        shard = self.take("shard", part)
        self.finish()
        if form is not None and output is None:
            raise UsageError("`format` is that of `output`; a result has `to_json` and `to_csv`")
        if task.checkpoint_every is not None and task.checkpoint is None:
            raise UsageError("`checkpoint_every` needs a `checkpoint`")
        files = [os.path.realpath(path) for path in (output, report, task.checkpoint) if path is not None]
        if len(set(files)) < len(files):
            raise UsageError("`output`, `report` and `checkpoint` each need a file of their own")
        study = Study(json.dumps({self.analysis: spec}), self.sources, task, self.analysis, self.arguments)
        if shard is not None:
            if output is None or report is not None:
                raise UsageError("a shard needs an `output`, and has no `report`: `guardsim.merge` gives the result")
            with task:
                _native.write_text(output, _native.shard(study.spec, [it.native for it in self.sources], shard, task))
            return Result._of_shard(shard, output)
        found = study.execute()
        if output is not None:
            _native.write_text(output, found.render(form or os.path.splitext(output)[1][1:].lower()))
        if report is not None:
            Result(found, study).report(report)
        return finished(found, task, study)
