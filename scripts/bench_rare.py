#!/usr/bin/env python3
"""Measure branching against plain simulation, and what `--rare auto` costs where events are common.

Usage: scripts/bench_rare.py BINARY      a release build; all runs are on one thread

The cost of a method is its variance times its seconds, with compiling and the pilot counted in. That of plain
simulation is p (1 - p) times the time of a history, so it needs no history to meet the event.
"""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

PLANT = Path(__file__).resolve().parent.parent / "models" / "plant.alt"
MODEL = """class Unit Boolean down (init = false);
  event fail (delay = Weibull(owner.life, 2)); event mend (delay = lognormal(3, 0.5));
  transition fail: not down -> down := true; mend: down -> down := false; end
block B parameter Real life = 1; Unit a, b, c, d;
  observer Boolean failed = #(a.down, b.down, c.down, d.down) >= 3; end"""
REPEATS = 5


def run(*words: object) -> tuple[dict[str, Any], float]:
    """The first result, and the processor time of the whole command."""
    began = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
    command = [sys.argv[1], "run", *map(str, words), "--threads", "1", "--format", "json"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return json.loads(output)["results"][0], resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - began


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        (model := Path(folder) / "four.alt").write_text(MODEL)
        print(f"{'probability':>12}{'seconds to 2%':>15}{'plain over branching':>22}")
        for life in (2e3, 6e3, 2e4, 6e4, 2e5, 6e5):
            study = [model, "--time", 8760, "--indicator", "reached(failed)", "--set", f"life={life}"]
            found, seconds = run(*study, "--rare", "on", "--precision", 0.02)
            chance, plain = found["mean"], run(*study, "--runs", 2e6)[1] / 2e6
            ratio = chance * (1 - chance) * plain / (found["sd"] ** 2 / found["samples"] * seconds)
            print(f"{chance:12.1e}{seconds:15.2f}{ratio:22.2g}")
        print(f"\n{'common events':44}{'seconds':>8}{'auto over off':>15}")
        common = [
            (PLANT, 175200, "sojourn_time(not production)", 0.005, []),
            (PLANT, 175200, "sojourn_time(not production)", 0.05, []),
            (model, 8760, "reached(failed)", 0.005, ["--set", "life=400"]),
        ]
        for file, time, indicator, precision, more in common:
            study = [file, "--time", time, "--indicator", indicator, "--precision", precision, *more]
            times = [[run(*study, "--rare", mode)[1] for mode in ("auto", "off")] for _ in range(REPEATS)]
            auto, off = (min(column) for column in zip(*times, strict=True))
            print(f"{f'{indicator} to {precision}':44}{off:8.2f}{auto / off:15.2f}")


if __name__ == "__main__":
    main()
