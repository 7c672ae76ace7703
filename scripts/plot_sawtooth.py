#!/usr/bin/env python3
"""Draw docs/sawtooth.svg: the probability of failure on demand of the valves in docs/safety.md.

Usage: scripts/plot_sawtooth.py BINARY
"""

import json
import math
import re
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"
YEAR, YEARS = 8760, 3
LEFT, RIGHT, TOP, BOTTOM = 50, 660, 34, 264
# The powers of ten at the bottom and at the top of the plot.
LOW, HIGH = -5, -2
POLICIES = [
    ("yearly proof tests", "#c0392b", []),
    ("staggered, with partial tests", "#1f6fb2", ["valves.staggered=true", "valves.partialCoverage=0.6"]),
]


def x(date: float) -> float:
    return LEFT + (RIGHT - LEFT) * date / (YEAR * YEARS)


def y(power: float) -> float:
    return BOTTOM - (BOTTOM - TOP) * (max(power, LOW) - LOW) / (HIGH - LOW)


def curve(binary: str, model: Path, settings: list[str]) -> str:
    options = [word for setting in [f"T=0:73:{YEAR * YEARS}", *settings] for word in ("--set", setting)]
    command = [binary, "query", str(model), "const double T; P=? [ F=T failed ]", *options, "--format", "json"]
    results = json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout)["results"]
    return " ".join(f"{x(it['set']['T']):.1f},{y(math.log10(it['value'] + 1e-300)):.1f}" for it in results)


def main() -> None:
    parts = ['<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 720 300" font-family="sans-serif" font-size="12">']
    parts.append('<rect width="720" height="300" fill="white"/>')
    for power, fill in zip(range(LOW, HIGH), ["#dcefdc", "#eef6e4", "#fdf3dc"], strict=True):
        top, height = y(power + 1), y(power) - y(power + 1)
        parts.append(f'<rect x="{LEFT}" y="{top:.1f}" width="{RIGHT - LEFT}" height="{height:.1f}" fill="{fill}"/>')
        parts.append(f'<text x="{RIGHT + 8}" y="{y(power + 0.45):.1f}">SIL {-power - 1}</text>')
    for power in range(LOW, HIGH + 1):
        parts.append(f'<text x="{LEFT - 6}" y="{y(power) + 4:.1f}" text-anchor="end">1e{power}</text>')
    for year in range(YEARS + 1):
        parts.append(f'<text x="{x(year * YEAR):.1f}" y="{BOTTOM + 18}" text-anchor="middle">year {year}</text>')
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder) / "shutdown.alt"
        model.write_text(re.findall(r"file=shutdown.alt\n(.*?)```", (DOCS / "safety.md").read_text(), re.DOTALL)[0])
        for index, (name, colour, settings) in enumerate(POLICIES):
            points = curve(sys.argv[1], model, settings)
            parts.append(f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="1.6"/>')
            parts.append(f'<text x="{LEFT + 170 * index}" y="20" fill="{colour}">{name}</text>')
    (DOCS / "sawtooth.svg").write_text("\n".join([*parts, "</svg>\n"]))


if __name__ == "__main__":
    main()
