"""A model, and the analyses that it has as methods. Each builds the library's spec."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, SupportsIndex

from . import _native
from . import _values as values
from ._call import Call, bounds, constraint, goal
from ._errors import UsageError
from ._options import (
    Convert,
    MeasureOptions,
    MethodOptions,
    MissionOptions,
    ModelOptions,
    Number,
    Numbers,
    Path,
    SamplingOptions,
    Settings,
    Spec,
    TaskOptions,
    Texts,
    count,
    takes,
)
from ._result import Result, check_output, finished
from ._source import Source
from ._stepper import Stepper

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Model:
    """A model in any language of guardsim, parsed once. Each analysis is a method of its command's name.

    These keyword arguments are the command's options. The docstring of a method lists those that it takes.

    set, top
        More settings, or another main block, for this call alone.
    time, at, indicators, quantiles, histogram
        The length of the mission, further dates, and what to measure.
    properties, props, method, memory, whole_chain, max_firings, batch_time
        Properties in PRISM's syntax in place of indicators, files of them, and how to answer them.
    runs, precision, max_runs, max_seconds, seed, confidence, rare
        The effort of a simulation, and its statistics.
    output, format, report, down, time_unit, period
        Files to write as well, and what a report shows.
    threads, engine, progress, checkpoint, checkpoint_every, shard
        How the work is done. None changes a digit. Progress is shown in a terminal and in a notebook by default.
    """

    def __init__(self, *paths: Path | Iterable[Path], set: Settings | None = None, top: str | None = None) -> None:
        """Reads a model from its file or files; the end of the name picks the language.

        `set` gives parameters by their flat names. A DataFrame as a value takes the place of the table of that name.
        A call that sets or varies one of these parameters wins.
        """
        if any(isinstance(given, Mapping) for given in paths):
            raise UsageError("settings go in the argument `set`, as in `Model(path, set={...})`")
        names = [values.path("paths", path) for given in paths for path in values.many(given)]
        if not names:
            raise UsageError("give the file of a model")
        self._load(Source(names, os.getcwd(), None, top), set)

    @classmethod
    def from_text(cls, name: str, text: str, *, set: Settings | None = None, top: str | None = None) -> Model:
        """A model from its text. `name` is a file name, which picks the language and is shown in messages."""
        model = cls.__new__(cls)
        model._load(Source([values.path("name", name)], None, values.text("text", text), top), set)
        return model

    def _load(self, source: Source, settings: Settings | None) -> None:
        source.top = None if source.top is None else values.text("top", source.top)
        source.loaded = source.native
        self._source = source.changed(settings)

    def __repr__(self) -> str:
        return repr(self._source)

    def __deepcopy__(self, _: object) -> Model:
        """A model never changes, and a copy must not read its files again."""
        return self

    def _begin(self, analysis: str, given: Mapping[str, object], **own: object) -> Call:
        return Call(self._source, analysis, given, own)

    @takes(MissionOptions)
    def run(self, *, paired: bool = False, **options: Unpack[MissionOptions]) -> Result:
        """Simulates a mission many times, and gives the means of indicators with confidence intervals.

        `paired` draws the common random numbers of `sweep`, `compare` and `optimize`.
        """
        call = self._begin("run", options, paired=paired)
        return call.execute(call.run(call.model) | {"paired": values.truth("paired", paired)})

    @takes(MethodOptions)
    def query(
        self,
        properties: Texts | None = None,
        *,
        only: Texts | Iterable[int] | None = None,
        time: Numbers | None = None,
        lead_time: Numbers | None = None,
        unbroken: int | Iterable[int] | None = None,
        **options: Unpack[MethodOptions],
    ) -> Result:
        """Answers properties in PCTL or CSL: exactly if the model allows that, and else by simulation.

        With no property, a fault tree, a line or a state machine is asked its usual ones, at the dates of `time`.
        """
        call = self._begin("query", options, properties=properties, only=only, time=time, lead_time=lead_time)
        if time is not None and lead_time is not None:
            raise UsageError("give either `time` or `lead_time`")
        own = {
            "only": [values.setting("only", name) for name in values.many(only)],
            "dates": values.reals("time", lead_time if time is None else time),
            "lead_time": lead_time is not None,
            "unbroken": [count("unbroken", machine) for machine in values.many(unbroken)],
        }
        return call.execute(call.query(call.model, values.texts("properties", properties)) | own)

    @takes(MeasureOptions)
    def sweep(
        self, vary: Mapping[str, Any] | None = None, *, points: Any = None, **options: Unpack[MeasureOptions]
    ) -> Result:
        """Finds indicators or properties at every point of a grid, on common random numbers.

        `vary` gives each parameter its values: a list, an array, or a range such as "100:100:1000". `points` is a
        DataFrame or the path of a table, with a column for each parameter and a row for each point.
        """
        call = self._begin("sweep", options, vary=vary, points=points)
        if values.is_table(vary):
            raise UsageError("a DataFrame of points goes in `points`; `vary` takes a dictionary, and makes a grid")
        axes = [(name, call.axis(name, given)) for name, given in values.pairs("vary", vary)]
        spec: Spec = {"measures": call.measures(call.model), "vary": axes}
        if points is not None:
            spec["points"] = call.points(points)
        call.vary(name for settings in [axes, *spec.get("points", [])] for name, _ in settings)
        return call.execute(spec)

    @takes(MeasureOptions)
    def compare(
        self,
        *others: Model,
        variants: Mapping[str, Settings] | None = None,
        minimize: str | None = None,
        maximize: str | None = None,
        **options: Unpack[MeasureOptions],
    ) -> Result:
        """Says which of several policies is better, and by how much.

        They are this model and `others`, or else `variants` of this one: a label and the settings of each. All are
        compared with the first, on `minimize` or `maximize` or else the first indicator.
        """
        call = self._begin("compare", options, variants=variants, minimize=minimize, maximize=maximize)
        for other in others:
            if not isinstance(other, Model):
                raise values.wrong("others", "models; settings go in `variants`", other)
            call.sources.append(other._source.changed(options.get("set"), options.get("top")))
        objective = goal(minimize, maximize)
        own = [
            (label, [(name, call.setting(name, value)) for name, value in values.pairs(label, settings)])
            for label, settings in values.pairs("variants", variants)
        ]
        measures = call.measures(call.model, objective[1:] if objective else [])
        return call.execute({"measures": measures, "variants": own, "objective": objective})

    @takes(MeasureOptions)
    def optimize(
        self,
        vary: Mapping[str, Iterable[Number] | str],
        *,
        minimize: str | None = None,
        maximize: str | None = None,
        constraints: Texts | None = None,
        **options: Unpack[MeasureOptions],
    ) -> Result:
        """Finds the parameters that make an indicator or a property least or greatest.

        `vary` gives each parameter its low and high bounds. A constraint is written as "availability(up) >= 0.99".
        """
        call = self._begin(
            "optimize", options, vary=vary, minimize=minimize, maximize=maximize, constraints=constraints
        )
        objective = goal(minimize, maximize)
        if objective is None:
            raise UsageError("give `minimize` or `maximize`")
        limits = [constraint(text) for text in values.texts("constraints", constraints)]
        spec = {"direction": objective[0], "objective": objective[1], "constraints": limits}
        measures = call.measures(call.model, [objective[1], *(limit["subject"] for limit in limits)])
        box = [bounds(*it) for it in values.pairs("vary", vary)]
        call.vary(side["name"] for side in box)
        return call.execute(spec | {"measures": measures, "vary": box})

    @takes(MeasureOptions)
    def sensitivity(self, *, parameters: Texts | None = None, **options: Unpack[MeasureOptions]) -> Result:
        """Ranks parameters by their effect on one indicator or property. In their names, `*` stands for any text."""
        call = self._begin("sensitivity", options, parameters=parameters)
        return call.execute(
            {"measures": call.measures(call.model), "parameters": values.texts("parameters", parameters)}
        )

    @takes(MeasureOptions)
    def uncertainty(
        self,
        uncertain: Mapping[str, str] | None = None,
        *,
        samples: Number | None = None,
        **options: Unpack[MeasureOptions],
    ) -> Result:
        """Gives the spread of one indicator or property when parameters are uncertain, and its sources.

        `uncertain` gives each parameter a law, such as "gamma(2, 0.0005)". `samples` counts draws of the parameters,
        and `runs` the histories of each draw.
        """
        call = self._begin("uncertainty", options, uncertain=uncertain, samples=samples)
        laws = [(name, values.text(name, law)) for name, law in values.pairs("uncertain", uncertain)]
        call.vary(name for name, _ in laws)
        spec = {
            "uncertain": laws,
            "samples": None if samples is None else count("samples", samples),
            "quantiles": call.take("quantiles", values.reals) or [],
        }
        return call.execute(spec | {"measures": call.measures(call.model)})

    @takes(SamplingOptions)
    def cutsets(
        self,
        *,
        time: Number | None = None,
        max_order: int | None = None,
        limit: int | None = None,
        memory: int | str | None = None,
        **options: Unpack[SamplingOptions],
    ) -> Result:
        """Gives the minimal cut sets, the likeliest first, and the probability of being down.

        `down` says when the system is down. Without `time`, probabilities are those of the long run.
        """
        return self._causes("cutsets", options, time=time, max_order=max_order, limit=limit, memory=memory)

    @takes(SamplingOptions)
    def importance(
        self, *, time: Number | None = None, memory: int | str | None = None, **options: Unpack[SamplingOptions]
    ) -> Result:
        """Gives the importance factors of each failure event. `down` and `time` are as for `cutsets`."""
        return self._causes("importance", options, time=time, memory=memory)

    @takes(SamplingOptions)
    def sequences(self, *, time: Number, limit: int | None = None, **options: Unpack[SamplingOptions]) -> Result:
        """Gives the minimal ordered sequences of events that first bring the system down within `time`."""
        return self._causes("sequences", options, time=time, limit=limit)

    def _causes(self, analysis: str, options: Mapping[str, object], **own: object) -> Result:
        call = self._begin(analysis, {**options, **{name: value for name, value in own.items() if value is not None}})
        converters: dict[str, Convert] = {
            "time": values.real,
            "max_order": count,
            "limit": values.whole,
            "memory": values.size,
        }
        spec = call.take_all({name: converters[name] for name in own})
        return call.execute(spec | {"down": call.take("down", values.text), "sampling": call.sampling({})})

    @takes(ModelOptions)
    def check(self, *, list: bool = False, **options: Unpack[ModelOptions]) -> Result:
        """Finds the model's errors and warnings, and gives the size of its flat form; with `list`, its names too."""
        call = self._begin("check", options)
        call.finish()
        with call.task() as task:
            output = _native.check(call.model, values.truth("list", list))
        return finished(output, task)

    @takes(TaskOptions)
    def trace(
        self,
        *,
        time: Number | None = None,
        history: SupportsIndex = 1,
        find: str | None = None,
        runs: Number = 1_000_000,
        seed: SupportsIndex | None = None,
        paired: bool = False,
        flows: bool = False,
        max_firings: Number = 100_000,
        **options: Unpack[TaskOptions],
    ) -> Result:
        """Gives one history, event by event: that of this number in a run, or the first in which `find` holds."""
        call = self._begin("trace", options)
        if find is not None and history != 1:
            raise UsageError("give either `history` or `find`")
        run = json.loads(call.model.run_spec(None if time is None else values.real("time", time))[0])
        spec = {
            "time": run["time"],
            "history": count("history", history),
            "find": None if find is None else values.text("find", find),
            "runs": count("runs", runs),
            "seed": run["sampling"]["seed"] if seed is None else values.whole("seed", seed),
            "paired": values.truth("paired", paired),
            "flows": values.truth("flows", flows),
            "max_firings": count("max_firings", max_firings),
        }
        with call.task() as task:
            call.finish()
            output = _native.trace(json.dumps(spec), call.model, task)
        return finished(output, task)

    @takes(TaskOptions)
    def step(self, *, history: SupportsIndex = 1, seed: SupportsIndex = 1, **options: Unpack[TaskOptions]) -> Stepper:
        """Starts a history that a policy written in Python can drive."""
        call = self._begin("step", options)
        with call.task() as task:
            call.finish()
            return Stepper(_native.Stepper(call.model, values.whole("seed", seed), count("history", history), task))

    @takes(ModelOptions)
    def export(
        self,
        to: Literal["altarica", "prism", "prism-two-slot", "open-psa", "dot"],
        *,
        down: str | None = None,
        output: Path | None = None,
        **options: Unpack[ModelOptions],
    ) -> str:
        """Returns the model in another language, and writes it to `output` if that is given."""
        call = self._begin("export", options)
        call.finish()
        file = None if output is None else check_output("output", output, call.sources)
        condition = None if down is None else values.text("down", down)
        with call.task() as task:
            text, task.warnings = call.model.export(values.text("to", to), condition)
        if file is not None:
            _native.write_text(file, text)
        return text
