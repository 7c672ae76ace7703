#!/usr/bin/env python3
"""Compare branching with plain simulation on random models of every kind of delay, at probabilities that both can reach.

Usage: scripts/check_random_branching.py BINARY [MODELS [FIRST]]      12 models by default, from number 1

The check fails if a result that branching calls reliable lies over 4.5 standard errors from the plain one.
"""

import json
import math
import random
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

MISSION = 100
PLAIN_RUNS = 300_000
LIVES = [
    "exponential(2.0e-3)",
    "exponential(if during(2, 5, 10) then 5.0e-3 else 0)",
    "exponential(1.0e-3 * (1 + 3 * owner.count))",
    "Weibull(250, 2)",
    "Weibull(2000, 0.7)",
    "Weibull(200, 1.5), policy = memory",
    "lognormal(5.6, 1)",
    "normal(150, 50)",
    "uniform(20, 500)",
    "triangular(0, 300, 400)",
    "gamma(2, 130)",
    "30 + exponential(3.0e-3)",
    "20 + Weibull(200, 2), policy = memory",
    "residual(Weibull(400, 3), 150)",
    "residual(Weibull(250, 2), age)",
    "constant(0.1)",
    "normal(70, 1)",
    "Weibull(if owner.on then 250 else 150, 2)",
    "40 + constant(0.15)",
    "curve [0: 0.0, 100: 0.2]",
    "curve [0: 0.0, 30: 0.1, 60: 0.15]",
    "curve [0: 0.05, 50: 0.1, 50: 0.15, 500: 1.0]",
    "curve [10: 0.1, 80: 0.2], policy = memory",
]
REPAIRS = [
    "exponential(0)",
    "exponential(0.1)",
    "8",
    "8, policy = memory",
    "uniform(2, 20)",
    "2 + lognormal(1.5, 0.6)",
    "Erlang(3, 0.3)",
    "lognormal(0.5, 1.3)",
    "lognormal(0.5, 1.3), policy = memory",
    "0.5",
    "if owner.on then 3 else 20",
    "curve [0: 0.0, 10: 0.9]",
    "curve [3: 0.5, 20: 1.0]",
    "5 + constant(0.95)",
]
FAILURES = [
    "down := true;",
    "down := true;",
    "{ down := true; owner.paid := owner.paid + sample(uniform(0, 2)); }",
    "{ down := true; if sample(uniform(0, 1)) < 0.02 then owner.wrecked := true; }",
    "{ down := true; owner.paid := owner.paid + (if sample(exponential(1)) > 4 then 100 else 1); }",
]
INDICATORS = [
    "reached(lost)",
    "reached(lost)",
    "holds(lost)",
    "holds(not lost)",
    "sojourn_time(lost)",
    "occurrences(lost)",
    "value(paid)",
    "firings(u0.fail) + 50 * reached(lost)",
    "present_value(sojourn_time(lost), 0.1, 10)",
]
PROPERTIES = [
    "P=? [ F<40 lost ]",
    "P=? [ F[40,70] lost ]",
    "P=? [ G<=100 !lost ]",
    "P=? [ !u0.down U<=100 lost ]",
    "P=? [ !over U lost ]",
]


def unit(draw: random.Random, name: str) -> str:
    life, repair = draw.choice(LIVES), draw.choice(REPAIRS)
    ages = "age)" in life
    runs = draw.choice(["true", "true", "true", "owner.on", "index == 0 or owner.count > 0"])
    return f"""class {name} parameter Integer index = 0; Boolean down (init = false);
      {"continuous Real age (init = 20, rate = if down then 0 else 1);" * ages}
      event fail (delay = {life}); event mend (delay = {repair});
      transition fail: not down and ({runs}) -> {draw.choice(FAILURES)}
        mend: down and {draw.choice(["true", "true", "owner.on"])} -> {{ down := false; {"age := age / 2;" * ages} }}
    end\n"""


def model(draw: random.Random) -> str:
    """With a dozen units, like ones are lumped."""
    count = draw.choice([2, 3, 3, 4, 4, 12])
    kinds = [draw.choice("AB") if count < 12 else "AB"[index // 9] for index in range(count)]
    units = " ".join(f"{kind} u{index} (index = {index if count < 12 else 0});" for index, kind in enumerate(kinds))
    flip = draw.choice(["exponential(0)", "exponential(0)", "15", "exponential(0.05)"])
    lasting = draw.choice(["0", "0", "3", "uniform(0, 4)", "constant(0.3)"])
    return f"""{unit(draw, "A")}{unit(draw, "B")} block Site {units}
      Boolean on (init = true); Boolean wrecked, tripped, over (init = false); Real paid (init = 0);
      Integer count (reset = 0);
      event flip (delay = {flip}); event trip (delay = {lasting}); event clear (delay = 0);
      event finish (delay = {draw.choice(["100", "exponential(0.02)"])});
      transition flip: true -> on := not on; finish: not over -> over := true;
        trip: count >= {draw.randint(2, min(count, 4)) + 2 * (count == 12)} and not tripped -> {{ tripped := true; paid := paid + 30; }}
        clear: tripped and count == 0 -> tripped := false;
      assertion count := #({", ".join(f"u{index}.down" for index in range(count))});
      observer Boolean lost = tripped or wrecked;
    end\n"""


def results(command: list[str]) -> list[dict[str, Any]]:
    done = subprocess.run([*command, "--threads", "1", "--format", "json"], capture_output=True, text=True, check=False)
    if done.returncode != 0:
        sys.exit(f"{' '.join(command)}: {done.stderr}")
    found: list[dict[str, Any]] = json.loads(done.stdout)["results"]
    return found


def distance(first: dict[str, Any], second: dict[str, Any]) -> float:
    """Between two estimates, in standard errors on the sides that face each other."""
    lower, upper = sorted((first, second), key=mean)
    error = math.hypot(lower["high"] - mean(lower), mean(upper) - upper["low"]) / 1.96
    return (mean(upper) - mean(lower)) / max(error, 1e-9 * abs(mean(upper)), 1e-300)


def mean(result: dict[str, Any]) -> float:
    return float(result["mean" if "mean" in result else "value"])


def main() -> None:
    binary, count, first = sys.argv[1], int((sys.argv[2:] or ["12"])[0]), int((sys.argv[3:] or ["1"])[0])
    distances, faults, others = [], [], 0
    with tempfile.TemporaryDirectory() as folder:
        for number in range(first, first + count):
            draw, path = random.Random(number), Path(folder) / "site.alt"
            path.write_text(text := model(draw))
            asked = ["query", str(path), draw.choice(PROPERTIES), "--method", "simulate"]
            if draw.random() < 0.7:
                asked = ["run", str(path), "--indicator", draw.choice(INDICATORS), "--time", str(MISSION)]
                asked += draw.choice([[], [], ["--at", "40"]])
            plain = results([binary, *asked, "--rare", "off", "--runs", str(PLAIN_RUNS)])
            branched = results([binary, *asked, "--rare", "on", "--runs", "10000", "--seed", "2", "--max-seconds", "8"])
            for own, other in zip(branched, plain, strict=True):
                if own["rare"]["technique"] != "branching" or not own["rare"]["reliable"]:
                    others += 1
                    continue
                distances.append(distance(own, other))
                if distances[-1] > 4.5:
                    faults.append(f"model {number}, {asked[2:]}:\n{text}branching: {own}\nplain: {other}")
    near = sum(it <= 1.96 for it in distances)
    print(f"{near} of {len(distances)} results lie within 1.96 standard errors; {others} more were plain or unreliable")
    faults += ["branching was seldom used"] * (len(distances) < others)
    sys.exit("\n\n".join(faults) or None)


if __name__ == "__main__":
    main()
