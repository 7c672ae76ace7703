"""One call of an analysis: from its keyword arguments to its result and its files."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from . import _native
from . import _values as values
from ._errors import UsageError
from ._options import Options, Spec
from ._result import Result, Study, check_output, finished
from ._source import Source, table_file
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
        self.sources = [source.changed(self.take("set", lambda _, value: value), self.take("top", values.text))]
        self.arguments.pop("set", None)

    @property
    def model(self) -> _native.Model:
        return self.sources[0].native

    def setting(self, name: str, value: object) -> str:
        """One value of a parameter that varies. A DataFrame becomes a file of the model."""
        if not values.is_table(value):
            return values.setting(name, value)
        source, file = self.sources[0], table_file(name, value)
        self.sources[0] = replace(source, tables=[*source.tables, file], loaded=self.model.changed([], None, [file]))
        return file[0]

    def axis(self, name: str, given: object) -> list[str]:
        if isinstance(given, str):
            return _native.expand(given)
        return [self.setting(name, value) for value in ([given] if values.is_table(given) else values.many(given))]

    def points(self, given: Any) -> list[list[tuple[str, str]]]:
        """The rows of a DataFrame, of a file, or of a list of dictionaries."""
        if isinstance(given, str | os.PathLike):
            return _native.read_points(given)
        rows = given.to_dict("records") if values.is_table(given) else values.many(given)
        if not rows:
            raise UsageError("`points` has no row")
        return [[(name, self.setting(name, value)) for name, value in values.pairs("points", row)] for row in rows]

    def execute(self, spec: Spec) -> Result:
        task = Task.of(self)
        task.checkpoint, task.down = self.take("checkpoint", values.path), self.take("down", values.text)
        task.time_unit, task.period = self.take("time_unit", values.text), self.take("period", values.setting)
        task.checkpoint_every = self.take("checkpoint_every", values.real)
        output = self.take("output", lambda name, path: check_output(name, path, self.sources))
        report = self.take("report", lambda name, path: check_output(name, path, self.sources))
        form = self.take("format", lambda name, value: values.choice(name, value, ("table", "json", "csv")))
        shard = self.take("shard", part)
        self.finish()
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
        return finished(found, study)
