#!/usr/bin/env python3
"""Measure how time and memory grow when an input is made ten times as large. Linear growth is 10 or less.

Usage: scripts/bench_growth.py BINARY [TEXT]      only the inputs whose names have the text
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

UNIT = """class Unit
  Boolean up (init = true); parameter Real mu = 0.1;
  event fail (delay = exponential(0.001)); event mend (delay = exponential(mu));
  transition fail: up -> up := false; mend: not up -> up := true;
end
"""
CREWED = """class U
  Boolean up (init = true); event fail (delay = Weibull(1000, 2)); event start (delay = Dirac(0));
  transition fail: up -> up := false; start: not up and not main.busy -> { up := true; main.busy := true; }
end
"""
COUNTER = "Integer k (init = 0); event tick (delay = exponential(1)); transition tick: true -> k := k + 1;"
TABLE = 'table t = "t.csv"; block B observer Real load = steps(t.hour, t.load); end'
CAPPED = ["sh", "-c", 'ulimit -v 8000000 && ulimit -t 60 && exec "$@"', "sh"]
# A file's name and text, and a command.
Input = tuple[str, str, list[str]]
RUN = ["run", "--time=10", "--runs=10"]


def each(count: int, text: str, between: str = "\n") -> str:
    """Repeats a text, with its index for `@` and the next index for `$`."""
    return between.join(text.replace("@", str(index)).replace("$", str(index + 1)) for index in range(count))


def units(n: int, rest: str) -> str:
    return f"{UNIT}block B {each(n, 'Unit u@;')} {rest} end"


def prism_units(n: int) -> str:
    first = "ctmc module m0 u0:[0..1] init 1; [] u0=1 -> 0.001:(u0'=0); [] u0=0 -> 0.1:(u0'=1); endmodule\n"
    return first + each(n - 1, "module m$ = m0 [u0=u$] endmodule") + f'\nlabel "up" = {each(n, "u@", "+")} > 1;'


def links(n: int, source: int, ring: bool) -> Input:
    """A loop of flows that is solved again at each of some 200 firings, in states that seldom repeat."""
    flows, joins = each(n + 1, "Boolean f@ (reset = false);"), each(n, "if k != @ then f@ :=: f$;")
    closing = f"f{n} :=: f0;" if ring else ""
    text = f"block B {COUNTER} {flows} assertion {joins} {closing} f{source} := true; observer Boolean fed = f1; end"
    return "m.alt", text, ["run", "--time=200", "--runs=1"]


def if_tree(low: int, high: int) -> str:
    middle = (low + high) // 2
    return f"(if hour < {middle} then {if_tree(low, middle)} else {if_tree(middle, high)})" if middle > low else f"{low}.5"


def load_curve(n: int, value: str) -> Input:
    """A million firings, whatever the length of the curve."""
    clock = f"Integer hour (init = 0); event tick (delay = exponential(1)); transition tick: true -> hour := mod(hour + 1, {n});"
    text = f"block B {clock} Real load (reset = 0); assertion load := {value}; observer Real seen = load; end"
    return "m.alt", text, ["run", "--time=1e5", "--runs=10"]


def table(n: int) -> Input:
    """The file is the table, and the model that reads it is `TABLE`."""
    return "t.csv", "hour,load\n" + each(n, "@,$.25"), ["run", f"--time={n}", "--runs=10"]


def dates(time: float, n: int) -> str:
    return f"--at={time / n}:{time / n}:{time}"


INPUTS: dict[str, Callable[[int], Input]] = {
    "instances": lambda n: ("m.alt", units(n, f"observer Integer up = #({each(n, 'u@.up', ',')});"), RUN),
    "elements of an array": lambda n: ("m.alt", f"{UNIT}block B Unit u[{n}]; observer Integer up = #(u[*].up); end", RUN),
    "terms of a Real sum": lambda n: (
        "m.alt",
        units(n, f"observer Real power = {each(n, '(if u@.up then 1.5 else 0.0)', '+')};"),
        RUN,
    ),
    "flows in a chain": lambda n: (
        "m.alt",
        units(n, f"{each(n + 1, 'Boolean f@ (reset = true);')} assertion {each(n, 'f$ := f@ and u@.up;')}")[:-3]
        + f"observer Boolean last = f{n}; end",
        RUN,
    ),
    "arms of an else if": lambda n: (
        "m.alt",
        f"block B {COUNTER} observer Integer x = {each(n, 'if k == @ then $ else ')} 0; end",
        RUN,
    ),
    "users of one crew": lambda n: (
        "m.alt",
        f"""{CREWED} block B Boolean busy (init = false); {each(n, "U u@;")} event done (delay = uniform(0, 1));
        transition done: busy -> busy := false; observer Boolean idle = not busy; end""",
        RUN,
    ),
    "observers": lambda n: ("m.alt", units(n, each(n, "observer Boolean o@ = u@.up;")), RUN),
    "PRISM modules": lambda n: ("m.sm", prism_units(n), RUN),
    "PRISM commands": lambda n: (
        "m.sm",
        f"ctmc module m k:[0..{n}];\n" + each(n, "[] k=@ -> 1:(k'=$);") + '\nendmodule label "far" = k > 5;',
        RUN,
    ),
    "tenths of a machine in a line": lambda n: (
        "m.line.toml",
        "buffer = 3\n".join(["[[machine]]\nbreaks = 0.01\nmends = 0.1\n"] * (n // 10)),
        RUN,
    ),
    "basic events": lambda n: ("m.dft", f"toplevel T; T 3of{n} {each(n, 'e@', ' ')};{each(n, 'e@ lambda=1e-5;')}", RUN),
    "states of a chart": lambda n: ("m.puml", f"@startuml\n[*] --> s0\n{each(n, 's@ --> s$ : after(1)')}\n@enduml", RUN),
    "dates": lambda n: ("m.alt", units(1, ""), [*RUN, "--indicator=holds(u0.up)", dates(10, n)]),
    "sweep points": lambda n: (
        "m.alt",
        units(1, ""),
        ["sweep", *RUN[1:], "--indicator=holds(u0.up)", f"--vary=u0.mu=1:1:{n}"],
    ),
}


# These cost what they should only if nothing in them is quadratic. Each has its usual size.
HARD_INPUTS: dict[str, tuple[int, Callable[[int], Input]]] = {
    "two-way links of a chain, fed at its first": (4000, lambda n: links(n, 0, ring=False)),
    "two-way links of a chain, fed at its last": (4000, lambda n: links(n, n, ring=False)),
    "two-way links of a ring": (2000, lambda n: links(n, n // 2, ring=True)),
    "values of a load curve, as a switch": (
        8736,
        lambda n: load_curve(n, f"switch {{ {each(n, 'case hour == @: $.5')} default: 0 }}"),
    ),
    "values of a load curve, as a tree of ifs": (8736, lambda n: load_curve(n, if_tree(0, n))),
    "rows of a table, as a profile": (100_000, table),
    "rows with quantiles": (
        500,  # The limit is 5000.
        lambda n: (
            "m.alt",
            units(1, ""),
            ["run", "--time=1e4", "--runs=200", "--indicator=availability(u0.up)", "--quantiles=0.5", dates(1e4, n)],
        ),
    ),
    "histories, of which the first shard of ten": (
        50_000,
        lambda n: (
            "m.alt",
            units(40, f"observer Integer up = #({each(40, 'u@.up', ',')});"),
            ["run", "--time=3000", f"--runs={n}", "--indicator=value(up)", "--shard=1/10", "--output=one"],
        ),
    ),
}


def measure(binary: str, name: str, make: Callable[[int], Input], size: int) -> tuple[float, float]:
    """Processor seconds, and megabytes."""
    file, text, command = make(size)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, file).write_text(text)
        if file.endswith(".csv"):
            file = "m.alt"
            Path(folder, file).write_text(TABLE)
        words = [*CAPPED, str(Path(binary).resolve()), *command, f"{folder}/{file}", "--threads=1", "--format=csv"]
        with Path(folder, "log").open("w") as log:
            process = subprocess.Popen(words, cwd=folder, stdout=subprocess.DEVNULL, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        if status != 0:
            raise SystemExit(f"{name}, {size}: status {status}\n{Path(folder, 'log').read_text()[-1000:]}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    print("| Size | Of | Seconds | MB | Time over that of a tenth | Memory over that of a tenth |\n|--:|---|--:|--:|--:|--:|")
    for name, (usual, make) in ({name: (10_000, make) for name, make in INPUTS.items()} | HARD_INPUTS).items():
        if "".join(sys.argv[2:]) in name:
            small, large = (measure(sys.argv[1], name, make, size) for size in (usual, 10 * usual))
            growth = " | ".join(f"{after / before:.1f}" for before, after in zip(small, large))
            print(f"| {10 * usual:,} | {name} | {large[0]:.1f} | {large[1]:.0f} | {growth} |", flush=True)


if __name__ == "__main__":
    main()
