"""The keyword arguments that analyses share, and the parts of specs that they make."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from inspect import cleandoc
from textwrap import fill
from typing import Any, Literal, SupportsFloat, SupportsIndex, TypedDict, TypeVar

from . import _native
from . import _values as values
from ._errors import UsageError, warn

Path = str | os.PathLike[str]
Number = SupportsFloat
Numbers = Number | Iterable[Number] | str
Texts = str | Iterable[str]
Settings = Mapping[str, Any]
Spec = dict[str, Any]


class ModelOptions(TypedDict, total=False):
    set: Settings | None
    top: str | None


class TaskOptions(ModelOptions, total=False):
    threads: SupportsIndex | None
    engine: Literal["jit", "interpreter"]
    progress: bool | None


class SamplingOptions(TaskOptions, total=False):
    runs: Number | None
    precision: Number | None
    max_runs: Number | None
    max_seconds: Number | None
    seed: SupportsIndex | None
    confidence: Number
    rare: Literal["auto", "on", "off"]
    down: str | None
    checkpoint: Path | None
    checkpoint_every: Number
    shard: str | tuple[int, int] | None
    output: Path | None
    format: Literal["table", "json", "csv"] | None
    report: Path | None
    time_unit: str | None
    period: Number | str | None


class MethodOptions(SamplingOptions, total=False):
    method: Literal["exact", "simulate"] | None
    memory: int | str | None
    whole_chain: bool
    max_firings: Number | None
    batch_time: Number | None
    props: Path | Iterable[Path] | None


class MissionOptions(SamplingOptions, total=False):
    time: Number | None
    at: Numbers | None
    indicators: Texts | None
    quantiles: Numbers | None
    histogram: bool


class MeasureOptions(MissionOptions, MethodOptions, total=False):
    properties: Texts | None


def count(name: str, value: object) -> int:
    return values.whole(name, value, 1)


Convert = Callable[[str, Any], Any]
SAMPLING: dict[str, Convert] = {
    "runs": count,
    "precision": values.real,
    "max_runs": count,
    "max_seconds": values.real,
    "seed": values.whole,
    "confidence": values.real,
    "rare": lambda name, value: values.choice(name, value, ("auto", "on", "off")),
}
DISTRIBUTIONS: dict[str, Convert] = {"quantiles": values.reals, "histogram": values.truth}
METHOD: dict[str, Convert] = {
    "method": lambda name, value: values.choice(name, value, ("exact", "simulate")),
    "memory": values.size,
    "whole_chain": values.truth,
    "max_firings": count,
    "batch_time": values.real,
}


# For arguments that another analysis takes.
HINTS = {
    "properties": "`query` answers those",
    "paired": "all but `run` and `trace` choose their random numbers themselves",
    "vary": "`sweep` and `optimize` vary parameters",
    "limit": "`cutsets` and `sequences` have it",
    "max_order": "`cutsets` has it",
    "memory": "it is for the exact engine",
}
Method = TypeVar("Method", bound=Callable[..., object])


def takes(options: Any) -> Callable[[Method], Method]:
    """Lists the keys of these options at the end of a method's docstring."""

    def document(method: Method) -> Method:
        names = f"Other arguments, which `help(guardsim.Model)` explains: {', '.join(options.__annotations__)}."
        method.__doc__ = f"{cleandoc(method.__doc__ or '')}\n\n{fill(names, 110)}"
        return method

    return document


class Options:
    """The keyword arguments of one call. Each is taken once, and `finish` refuses those that nothing took."""

    def __init__(self, analysis: str, given: Mapping[str, object]) -> None:
        self.analysis, self.left, self.known = analysis, dict(given), set[str]()

    def has(self, *names: str) -> bool:
        return any(self.left.get(name) is not None and self.left[name] is not False for name in names)

    def take(self, name: str, convert: Convert) -> Any:
        self.known.add(name)
        value = self.left.pop(name, None)
        return None if value is None else convert(name, value)

    def take_all(self, converters: Mapping[str, Convert]) -> Spec:
        self.known.update(converters)
        found = {name: self.take(name, converters[name]) for name in list(self.left) if name in converters}
        return {name: value for name, value in found.items() if value is not None}

    def finish(self) -> None:
        for name in self.left:
            near = "".join(f"did you mean `{near}`?" for near in get_close_matches(name, self.known, 1, 0.7))
            hint = HINTS.get(name) or near or f"if it is a parameter, write `set={{{name!r}: ...}}`"
            raise UsageError(f"`{self.analysis}` has no argument `{name}`; {hint}")

    def sampling(self, given: Spec) -> Spec:
        """Arguments win over what a mission file has given."""
        own = self.take_all(SAMPLING)
        return given | ({"runs": None} if "precision" in own else {}) | own

    def run(self, model: _native.Model) -> Spec:
        text, warnings = model.run_spec(self.take("time", values.real))
        warn(warnings)
        run: Spec = json.loads(text)
        run["at"] = self.take("at", values.reals) or run["at"]
        run["indicators"] += self.take("indicators", values.texts) or []
        run["sampling"] = self.sampling(run["sampling"]) | self.take_all(DISTRIBUTIONS)
        return run

    def query(self, model: _native.Model, properties: list[str]) -> Spec:
        text, warnings = model.query_spec()
        warn(warnings)
        paths = self.take("props", lambda name, value: [values.path(name, it) for it in values.many(value)]) or []
        files = [{"name": name, "text": text} for name, text in map(_native.read_text, paths)]
        query: Spec = json.loads(text) | {"properties": properties, "files": files} | self.take_all(METHOD)
        return query | {"sampling": self.sampling(query["sampling"])}

    def measures(self, model: _native.Model, objectives: Iterable[str] = ()) -> Spec:
        """They are properties if any is given, here or among the objectives, and otherwise indicators."""
        objectives, properties = list(objectives), self.take("properties", values.texts) or []
        if not (properties or objectives or self.has("props", "indicators", "at")):
            time = self.left.get("time")
            if top := model.top_probability(None if time is None else values.real("time", time)):
                self.left.pop("time", None)
                properties = [top]
        is_query = properties or self.has("props") or any(map(_native.is_property, objectives))
        others = ["time", "at", "indicators", *DISTRIBUTIONS] if is_query else ["props", *METHOD]
        for name in others:
            if self.has(name):
                advice = "put a time bound in the property" if is_query else "it needs `properties`"
                advice = "it is of the values of an indicator" if name in DISTRIBUTIONS else advice
                raise UsageError(f"`{name}` does not go with {'a property' if is_query else 'indicators'}: {advice}")
            self.left.pop(name, None)
        return {"properties": self.query(model, properties)} if is_query else {"indicators": self.run(model)}
