#!/usr/bin/env python3
"""Measure what a call from Python costs beyond its histories, on a model that is already loaded, and how soon
Ctrl-C stops one.

Usage: benches/speed/calls.py      with the package installed from a release build
"""

import contextlib
import os
import signal
import statistics
import threading
import time
import warnings
from pathlib import Path

import guardsim

MODELS = Path(__file__).resolve().parents[2] / "models"
PUMP = """block Pump parameter Real age = 1000; Boolean up (init = true);
  event failure (delay = Weibull(1000, 3)); event replace (delay = age); event repair (delay = 8);
  transition failure: up -> up := false; replace: up -> up := false; repair: not up -> up := true; end"""
CALLS = 300


def milliseconds(model: guardsim.Model, parameter: str, indicator: str, runs: int) -> float:
    """The median time of a call that sets another value each time, with the reading of its mean."""
    times = []
    for call in range(CALLS):
        began = time.perf_counter()
        float(model.run(time=8760, runs=runs, indicators=[indicator], set={parameter: 500.25 + call}, paired=True))
        times.append(1000 * (time.perf_counter() - began))
    return statistics.median(times)


def seconds_to_stop(model: guardsim.Model) -> float:
    """From Ctrl-C to the exception, in a run that would take days."""
    began = time.perf_counter()
    threading.Timer(0.55, os.kill, (os.getpid(), signal.SIGINT)).start()
    with contextlib.suppress(KeyboardInterrupt):
        model.run(time=1e7, runs=1e9)
    return time.perf_counter() - began - 0.55


def main() -> None:
    warnings.simplefilter("ignore", guardsim.StudyWarning)
    plant = guardsim.Model(MODELS / "plant.alt")
    cases = [
        ("pump", guardsim.Model.from_text("pump.alt", PUMP), "age", "availability(up)"),
        ("plant", plant, "Supervisor.Extraction.testInterval", "availability(production)"),
    ]
    print(f"{'model':8}{'1 history':>12}{'10,000':>12}   ms for a call")
    for name, model, parameter, indicator in cases:
        print(f"{name:8}" + "".join(f"{milliseconds(model, parameter, indicator, runs):12.2f}" for runs in (1, 10_000)))
    print(f"Ctrl-C stops a run in {max(seconds_to_stop(plant) for _ in range(5)):.2f} s at most, of five")


if __name__ == "__main__":
    main()
