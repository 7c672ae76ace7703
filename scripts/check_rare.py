#!/usr/bin/env python3
"""Measure how often the intervals of rare events hold, and how long they take.

Usage: scripts/check_rare.py BINARY [SEEDS [TEXT]]      one seed by default; only the cases whose names have the text

Each case runs to a precision of 5% on one thread. Its true value is a closed form, a figure worked out apart from
guardsim, or the answer of the exact engine. The check fails if an estimate lies over 4.5 standard errors from the
truth, or if so few 95% intervals hold that chance would do that less than once in a thousand.
"""

import json
import math
import random
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

MODELS = Path(__file__).resolve().parent.parent / "tests" / "rare"
UNIT = """class Unit
  parameter Real rate = 1; parameter Real mu = 0.1;
  Boolean down (init = false);
  event fail (delay = {life}); event mend (delay = {repair});
  transition fail: not down -> down := true; mend: down -> down := false;
end
"""
MARKOV_UNIT = UNIT.format(life="exponential(rate)", repair="exponential(mu)")


@dataclass
class Case:
    name: str
    file: str
    # An indicator and its mission time, or a property and no time.
    measure: str
    time: float | None
    # None if the exact engine is to give it.
    truth: float | None
    settings: tuple[str, ...] = ()
    # For a model that is not in the folder.
    text: str | None = None


def each(count: int, text: str, between: str = " ") -> str:
    return between.join(text.replace("@", str(index)) for index in range(count))


def at_least(needed: int, chances: list[float]) -> float:
    """The probability that so many of some independent events occur."""
    counts = [1.0]
    for chance in chances:
        counts = [a * (1 - chance) + b * chance for a, b in zip([*counts, 0.0], [0.0, *counts], strict=True)]
    return sum(counts[needed:])


def stored_cases() -> Iterator[Case]:
    cost = "3.0e-7 * (firings(a.fail) + firings(b.fail) + firings(c.fail))"
    cost += " + 2.0e-8 * sojourn_time(degraded) + 12 * occurrences(flooded)"
    # These seven values are from lumped chains, renewal equations and closed forms.
    yield Case("crew", "crew.alt", "reached(failed)", 8760, 1.889366e-08)
    yield Case("large", "large.alt", "S=? [ failed ]", None, 1.894847e-09)
    yield Case("wear", "wear.alt", "availability(failed)", 20000, 1.162029e-09)
    yield Case("demand", "demand.alt", "reached(failed)", 8700, 1.535944e-08)
    yield Case("queue", "queue.sm", 'P=? [ !"empty" U "full" ]', None, 2.503153e-10)
    yield Case("cost", "cost.alt", cost, 8760, 6.741093e-07)
    yield Case("trap", "trap.pm", 'P=? [ F "failed" ]', None, 5.499135e-10)
    yield Case("stalls", "stalls.sm", 'P=? [ !"empty" U "full" ]', None, None)
    yield Case("loop", "loop.pm", 'P=? [ F "failed" ]', None, None)
    yield Case("spill", "spill.sm", 'R{"cost"}=? [ C<=8760 ]', None, None)
    yield Case("reward to an end", "loop.pm", 'R{"breaches"}=? [ F step = 3 | broken = 3 ]', None, None)
    yield Case("total reward", "loop.pm", 'R{"breaches"}=? [ C ]', None, None)
    # Outages begin at the rate of drops, times the share of the time that the grid is up.
    yield Case("battery", "battery.alt", "reached(dark)", 8760, 1e-4 / (1 + 1e-4 / 0.8) * 8736 * math.exp(-0.8 * 24))
    yield Case("proof tests", "safety.alt", "availability(failed)", 87600, 4.605006e-6)


def ageing_tree() -> Iterator[Case]:
    """Two trains that share a supply. Nothing is exponential, and the history never starts afresh."""
    rates = {f"{train}{i}": 2e-8 * (1 + i % 7) for train in "ab" for i in range(40)}
    rates |= {f"s{i}": 1e-6 * (1 + i) for i in range(4)} | {f"v{i}": 3e-5 * (1 + i % 3) for i in range(24)}
    units = " ".join(f"Unit {name} (rate = {rate:e});" for name, rate in rates.items())
    top = f"""Boolean supply (reset = false); assertion supply := #({each(4, "s@.down", ", ")}) >= 2;
      observer Boolean failed = (supply or {each(40, "a@.down", " or ")}) and (supply or {each(40, "b@.down", " or ")})
        or #({each(24, "v@.down", ", ")}) >= 5; end"""

    def top_chance(down: dict[str, float]) -> float:
        a, b, supply, votes = ([chance for name, chance in down.items() if name[0] == kind] for kind in "absv")
        return at_least(1, [at_least(2, supply), at_least(1, a) * at_least(1, b), at_least(5, votes)])

    text = UNIT.format(life="Weibull(1 / rate, 2)", repair="lognormal(2, 0.7)") + f"block Tree {units} {top}"
    worn = text.replace("Weibull(1 / rate, 2)", "Weibull(1 / rate, 2.5)").replace("mend: down", "mend: false")
    chances = {name: -math.expm1(-((2000 * rate) ** 2.5)) for name, rate in rates.items()}
    yield Case("ageing tree, no repair", "tree.alt", "holds(failed)", 2000, top_chance(chances), text=worn)
    # In the long run, only the means of the life and of the repair matter.
    rates = {name: 1e-4 * (1 + index % 5) / (40 if name[0] in "abs" else 1) for index, name in enumerate(rates)}
    units = " ".join(f"Unit {name} (rate = {rate:e});" for name, rate in rates.items())
    text = UNIT.format(life="Weibull(1 / rate, 1.5)", repair="lognormal(-1, 0.7)") + f"block Tree {units} {top}"
    repair = math.exp(-1 + 0.7**2 / 2)
    chances = {name: repair / (repair + math.gamma(1 + 1 / 1.5) / rate) for name, rate in rates.items()}
    yield Case("ageing tree, long run", "tree.alt", "S=? [ failed ]", None, top_chance(chances), text=text)


def coupled_cases() -> Iterator[Case]:
    """Models whose parts are not independent, and whose states are too many to list."""
    count, rate, mu = 30, 1e-5, 0.1
    units, downs = each(count, f"Unit u@ (rate = {rate:e});"), each(count, "u@.down", ", ")
    crewed = f"""domain Health {{UP, WAITING, MENDING}}
      class Unit parameter Real rate = 1; Health s (init = UP); Boolean down (reset = false);
        event fail (delay = exponential(rate)); event begin (delay = 0); event mend (delay = exponential({mu}));
        transition fail: s == UP -> s := WAITING;
          begin: s == WAITING and not owner.busy -> {{ s := MENDING; owner.busy := true; }}
          mend: s == MENDING -> {{ s := UP; owner.busy := false; }}
        assertion down := s != UP;
      end
      block Hall Boolean busy (init = false); {units} observer Boolean failed = #({downs}) >= 4; end"""
    weights = [math.perm(count, down) * (rate / mu) ** down for down in range(count + 1)]
    yield Case("one crew", "hall.alt", "S=? [ failed ]", None, sum(weights[4:]) / sum(weights), text=crewed)

    shock = 3e-13
    text = f"""{MARKOV_UNIT} block Hall {units} event shock (delay = exponential({shock:e}));
      transition shock: true -> {{ {each(count, "u@.down := true;")} }} observer Boolean failed = #({downs}) >= 4; end"""
    # After a shock the units come back one by one, and fewer than four are down once 27 have.
    alone = at_least(4, [rate / (rate + mu)] * count)
    truth = alone + shock * sum(1 / (down * mu) for down in range(4, count + 1))
    yield Case("common cause", "hall.alt", "S=? [ failed ]", None, truth, text=text)

    never = UNIT.format(life="exponential(rate)", repair="exponential(0)")
    latch = f"""{never} block Hall {units} Boolean lost (init = false); event lose (delay = 0);
      transition lose: not lost and #({downs}) >= 5 -> lost := true; end"""
    truth = at_least(5, [-math.expm1(-100 * rate)] * count)
    yield Case("latch", "hall.alt", "reached(lost)", 100, truth, text=latch)
    yield Case("wide reward", "hall.alt", "firings(lose)", 100, truth, text=latch)

    # Each pair has a cold spare, so its life is the sum of two exponential ones.
    gates = each(20, '"p@" csp "m@" "s@"; "m@" lambda=1e-5; "s@" lambda=1e-5 dorm=0;', "\n")
    text = f"""toplevel "top"; "top" 2of20 {each(20, '"p@"')};\n{gates}"""
    pair = -math.expm1(-1e-3) - 1e-3 * math.exp(-1e-3)
    yield Case("spares", "tree.dft", "reached(failed)", 100, at_least(2, [pair] * 20), text=text)


def law_cases() -> Iterator[Case]:
    """Three units that are never mended, with each kind of law."""
    normal_tail = math.erfc(3.5 / math.sqrt(2)) / 2
    laws = {
        "constant(2.0e-4)": 2e-4,
        "uniform(0, 1.0e6)": 1e-4,
        "lognormal(8.105170185988092, 1)": normal_tail,
        "gamma(2, 5000)": -math.expm1(-0.02) - 0.02 * math.exp(-0.02),
        "triangular(0, 5000, 10000)": 2e-4,
        "Weibull(1.0e9, 0.6)": -math.expm1(-(1e-7**0.6)),
    }
    for law, chance in laws.items():
        text = UNIT.format(life=law, repair="exponential(0)")
        text += "block B Unit a, b, c; observer Boolean failed = a.down and b.down and c.down; end"
        yield Case(law.split("(")[0], "law.alt", "reached(failed)", 100, chance**3, text=text)
    # The units age for one hour in two.
    text = """class Unit Boolean down (init = false); event fail (delay = Weibull(2000, 2), policy = memory);
        transition fail: not down and owner.on -> down := true; end
      block B Boolean on (init = true); Unit a, b, c; event flip (delay = 10); transition flip: true -> on := not on;
        observer Boolean failed = a.down and b.down and c.down; end"""
    yield Case("memory", "law.alt", "reached(failed)", 100, (-math.expm1(-((50 / 2000) ** 2))) ** 3, text=text)


def dated_cases() -> Iterator[Case]:
    """Profiles, levels, ages and discounting."""
    three = "block B Unit a, b, c; observer Boolean failed = a.down and b.down and c.down; end"

    def never_mended(life: str) -> str:
        return UNIT.format(life=life, repair="exponential(0)") + three

    text = never_mended("exponential(if during(8, 16, 24) then 1.0e-5 else 0)")
    yield Case("shifts", "dated.alt", "reached(failed)", 240, (-math.expm1(-80 * 1e-5)) ** 3, text=text)
    text = never_mended("residual(Weibull(1.0e5, 2), 800)")
    chance = -math.expm1((800 / 1e5) ** 2 - (1300 / 1e5) ** 2)
    yield Case("residual", "dated.alt", "reached(failed)", 500, chance**3, text=text)
    # The integral of exp(-t / 100) (rate t)^3 up to 100, to four digits.
    truth = 1e-18 * 100**4 * (6 - 16 / math.e)
    measure = f"present_value(sojourn_time(failed), {math.expm1(0.1)}, 10)"
    yield Case("discount", "dated.alt", measure, 100, truth, text=never_mended("exponential(1.0e-6)"))
    # The hours of the peak, each weighed by the cube of its date.
    truth = 1e-18 * sum((day + 20) ** 4 - (day + 18) ** 4 for day in range(0, 240, 24)) / 4
    measure = "sojourn_time(failed and during(18, 20, 24))"
    yield Case("peak hours", "dated.alt", measure, 240, truth, text=never_mended("exponential(1.0e-6)"))
    # The tank lasts 24 h, and is full again at once when the supply is back.
    text = """block B Boolean up (init = true);
      continuous Real level (init = 480, rate = if up then 0 else -20, min = 0, max = 480);
      event drop (delay = exponential(1.0e-4)); event back (delay = exponential(0.8));
      transition drop: up -> up := false; back: not up -> { up := true; level := 480; } end"""
    truth = 1e-4 / (1 + 1e-4 / 0.8) * 8736 * math.exp(-0.8 * 24)
    yield Case("tank", "dated.alt", "reached(level <= 0)", 8760, truth, text=text)


def late_cases() -> Iterator[Case]:
    """The rare thing is that a delay runs late. Each has a direct route too, which gives a tenth of the result."""

    def late(name: str, declarations: str, transitions: str, chance: float) -> Case:
        text = f"""block B Boolean late, other (init = false); event direct (delay = exponential({chance / 9000:e}));
          {declarations} transition direct: not other -> other := true; {transitions} end"""
        return Case(name, "late.alt", "reached(late or other)", 1000, chance / 0.9, text=text)

    yield late(
        "narrow race",
        "Boolean over (init = false); event soon (delay = normal(100, 10)); event slow (delay = normal(170, 10));",
        "soon: not over -> over := true; slow: not over -> { over := true; late := true; }",
        math.erfc(70 / 20) / 2,
    )
    # The fuel lasts into the fifth outage, which must begin within 955 hours of uptime.
    yield late(
        "fuel with memory",
        """Boolean down (init = false); event fail (delay = exponential(1.0e-4)); event mend (delay = 10);
          event dry (delay = 45, policy = memory);""",
        "fail: not down -> down := true; mend: down -> down := false; dry: down and not late -> late := true;",
        sum(math.exp(-0.0955) * 0.0955**count / math.factorial(count) for count in range(5, 20)),
    )
    # The corner of a cube in four dimensions.
    yield late(
        "deadline",
        "Integer done (init = 0); event work (delay = uniform(0, 10)); event due (delay = 39);",
        "work: done < 4 -> done := done + 1; due: done < 4 and not late -> late := true;",
        0.1**4 / 24,
    )
    # An outage outlasts a normal delay with probability exp(-0.5 * 24 + (0.5 * 2)^2 / 2), and then took 22 hours.
    yield late(
        "narrow autonomy",
        """Boolean down (init = false); event fail (delay = exponential(1.0e-4)); event mend (delay = exponential(0.5));
          event empty (delay = normal(24, 2));""",
        "fail: not down -> down := true; mend: down -> down := false; empty: down and not late -> late := true;",
        1e-4 / (1 + 1e-4 / 0.5) * 978 * math.exp(-11.5),
    )


def stationary(rates: list[list[float]]) -> list[float]:
    """By the elimination of Grassmann, Taksar and Heyman, which subtracts nothing."""
    for last in range(len(rates) - 1, 0, -1):
        leaving = sum(rates[last][:last])
        for row in rates[:last]:
            row[last] /= leaving
            row[:last] = [own + row[last] * through for own, through in zip(row[:last], rates[last], strict=False)]
    weights = [1.0]
    for state in range(1, len(rates)):
        weights.append(sum(weight * rates[before][state] for before, weight in enumerate(weights)))
    return [weight / sum(weights) for weight in weights]


def hidden_cases() -> Iterator[Case]:
    """Routes that a surrogate of independent, exponential units would not see, each beside an easy one."""
    text = """class Unit Boolean down (init = false); event fail (delay = exponential(1.0e-6));
        event swap (delay = exponential(1)); transition fail: not down -> down := true;
          swap: down and owner.stock > 0 -> { down := false; owner.stock := owner.stock - 1; } end
      block B Integer stock (init = 3); Unit u[40]; event deliver (delay = exponential(1.0e-3));
        transition deliver: stock < 3 -> stock := stock + 1; observer Boolean failed = #(u[*].down) >= 3; end"""
    # The units that are down, and the spares that are missing.
    states = [(down, missing) for down in range(12) for missing in range(4)]
    rates = [
        [{(d + 1, m): (40 - d) * 1e-6, (d - 1, m + 1): d, (d, m - 1): 1e-3}.get(other, 0.0) for other in states]
        for d, m in states
    ]
    truth = sum(share for share, (down, _) in zip(stationary(rates), states, strict=True) if down >= 3)
    yield Case("pool of spares", "pool.alt", "S=? [ failed ]", None, truth, text=text)

    one = "block B Unit a (rate = 1.0e-7); end"
    tails = {"long tail": ("curve [0: 0.0, 4: 0.5, 8: 0.9, 24: 0.99, 1000: 1.0]", 9.96)}
    tails["lognormal tail"] = ("lognormal(2, 1.3)", math.exp(2 + 1.3**2 / 2))
    for name, (law, mean) in tails.items():
        text = UNIT.format(life="exponential(rate)", repair=law) + one
        yield Case(name, "tail.alt", "holds(a.down)", 1e5, 1e-7 * mean, text=text)
    text = UNIT.format(life="exponential(rate)", repair="if owner.busy then 500 else 4")
    text += """block B Unit a (rate = 1.0e-7); Boolean busy (init = false);
      event go (delay = exponential(0.01)); event back (delay = exponential(1));
      transition go: not busy -> busy := true; back: busy -> busy := false; end"""
    yield Case("repair by the state", "tail.alt", "holds(a.down)", 2000, 1e-7 * (4 + 496 / 101), text=text)

    # Both diesels are down as the outage begins, or the second fails during it, to three digits.
    text = MARKOV_UNIT + """block B Unit a, b (rate = 1.0e-5); Boolean out, burnt (init = false);
      event stop (delay = 8752); event start (delay = 8); event burn (delay = exponential(2.0e-12));
      transition stop: not out -> out := true; start: out -> out := false; burn: not burnt -> burnt := true; end"""
    truth = 1e-8 + 2 * 1e-4 * 1e-5 * 8 + 2e-8
    yield Case("planned outage", "outage.alt", "reached(out and a.down and b.down or burnt)", 1e4, truth, text=text)


def measure_cases() -> Iterator[Case]:
    """Losses of random size, windows, complements and mean times."""
    text = """block B Integer down (init = 0); Real paid, perHour (init = 0);
      event trip (delay = exponential(0.01)); event fail (delay = exponential((2 - down) * 1.0e-7));
      transition trip: true -> paid := paid + sample(uniform(50, 150));
        fail: down < 2 -> { down := down + 1; if down == 1 then {
          paid := paid + sample(lognormal(23, 2)); perHour := sample(Weibull(3, 0.5)); } } end"""
    yield Case("drawn loss", "loss.alt", "value(paid)", 1000, 1000 + math.expm1(-1e-4) ** 2 * math.exp(25), text=text)
    # The mean of that Weibull law is 6, and both are down at t with probability (1e-7 t)^2, to four digits.
    yield Case("drawn rate", "loss.alt", "integral(perHour)", 1000, 6 * 1e-14 * 1000**3 / 3, text=text)
    four = f"{MARKOV_UNIT} block B Unit a, b, c, d (rate = 1.0e-4);"
    four += " observer Boolean failed = #(a.down, b.down, c.down, d.down) >= 3; end"
    yield Case("short window", "four.alt", "P=? [ F[995,1000] failed ]", None, None, text=four)
    yield Case("long window", "four.alt", "P=? [ !d.down U[400,1000] failed ]", None, None, text=four)
    yield Case("mean time, Markov", "four.alt", "T=? [ F failed ]", None, None, text=four)
    busy = four.replace("1.0e-4", "0.05")
    yield Case("survival, Markov", "four.alt", "P=? [ G<=600 !failed ]", None, None, text=busy)
    text = UNIT.format(life="Weibull(100, 1.5)", repair="exponential(mu)") + "block B Unit a, b; end"
    question = "P=? [ G<=400 !a.down & !b.down ]"
    yield Case("survival, ageing", "two.alt", question, None, math.exp(-2 * 4**1.5), text=text)
    # A cycle ends in failure if the second unit fails within the fixed repair of the first.
    text = UNIT.format(life="exponential(1.0e-6)", repair="10") + "block B Unit a, b; end"
    truth = 1 / (2e-6 * -math.expm1(-1e-5)) + 1e6
    yield Case("mean time, fixed repair", "two.alt", "T=? [ F a.down & b.down ]", None, truth, text=text)


def scaled_cases() -> Iterator[Case]:
    """The time should grow only slowly as the event gets rarer."""
    for power in (6, 9, 12, 15):
        rate = 0.1 * (10.0**-power / 1200) ** (1 / 3)
        text = f"{MARKOV_UNIT} block B Unit a, b, c, d (rate = {rate:e});"
        text += " observer Boolean failed = #(a.down, b.down, c.down, d.down) >= 3; end"
        yield Case(f"three of four, 1e-{power}", "four.alt", "P=? [ F<=1000 failed ]", None, None, text=text)


def random_cases(seed: int) -> Iterator[Case]:
    """A small chain of two counters, which rise rarely or against a drift, in continuous or discrete time."""
    draw = random.Random(seed)
    questions = ["P=? [ F<=200 x + y >= 5 ]", "S=? [ x + y >= 5 ]", "R=? [ C<=200 ]"]
    for number, question in enumerate([*questions, "P=? [ F[180,200] x + y >= 5 ]", "T=? [ F x + y >= 5 ]"]):
        kind, commands = draw.choice(["ctmc", "dtmc"]), []
        for own, other in ("xy", "yx"):
            rise, jump, fall = 10 ** draw.uniform(-4, -1.5), 10 ** draw.uniform(-9, -4), draw.uniform(0.1, 0.6)
            steps = [
                (rise, f"({own}' = min({own} + 1, 4))"),
                (jump, f"({own}' = min({own} + {draw.randint(1, 3)}, 4)) & ({other}' = min({other} + 1, 4))"),
                (fall, f"({own}' = max({own} - {draw.randint(1, 2)}, 0))"),
            ]
            steps.append((1 - rise - jump - fall, "true"))
            commands.append(f"[{own}s] true -> " + " + ".join(f"{chance!r} : {step}" for chance, step in steps) + ";")
        text = f"{kind} module M x : [0..4]; y : [0..4]; {' '.join(commands)} endmodule"
        text += " rewards [xs] x + y >= 5 : 7; y = 4 : 1; endrewards"
        yield Case(f"random chain {number + 1}", "random.prism", question, None, None, text=text)


def result(binary: str, case: Case, folder: Path, options: list[str]) -> dict[str, Any]:
    path = MODELS / case.file if case.text is None else folder / case.file
    if case.text is not None:
        path.write_text(case.text)
    asked = ["query", str(path), case.measure]
    if case.time is not None:
        asked = ["run", str(path), "--indicator", case.measure, "--time", str(case.time)]
    command = [binary, *asked, *case.settings, *options, "--threads", "1", "--format", "json"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        sys.exit(f"{case.name}: {done.stderr}")
    found: dict[str, Any] = json.loads(done.stdout)["results"][-1]
    return found


def is_too_few(held: int, count: int) -> bool:
    return sum(math.comb(count, k) * 0.95**k * 0.05 ** (count - k) for k in range(held + 1)) < 1e-3


def main() -> None:
    binary, seeds, wanted = sys.argv[1], int((sys.argv[2:] or ["1"])[0]), "".join(sys.argv[3:])
    fixed = [*stored_cases(), *ageing_tree(), *coupled_cases(), *law_cases(), *dated_cases()]
    fixed += [*late_cases(), *hidden_cases(), *measure_cases(), *scaled_cases()]
    tallies: dict[str, list[tuple[bool, bool, float, float]]] = {}
    faults = []
    with tempfile.TemporaryDirectory() as name:
        for seed in range(1, seeds + 1):
            for case in (case for case in [*fixed, *random_cases(seed)] if wanted in case.name):
                truth = case.truth = case.truth or float(
                    result(binary, case, Path(name), ["--method", "exact"])["value"]
                )
                options = ["--precision", "0.05", "--seed", str(seed), "--rare", "on", "--max-seconds", "60"]
                began = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
                found = result(binary, case, Path(name), options + ["--method", "simulate"] * (case.time is None))
                seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - began
                value, low, high = found["mean" if "mean" in found else "value"], found["low"], found["high"]
                is_sound = found["rare"]["technique"] == "branching" and found["rare"]["reliable"]
                tallies.setdefault(case.name, []).append((low <= truth <= high, is_sound, seconds, truth))
                if abs(value - truth) > 4.5 * (high - low) / 3.92 or not is_sound:
                    faults.append(f"{case.name}, seed {seed}: the truth is {truth:.4g}, but {found}")
    print(f"{'case':26}{'truth':>9}{'held':>9}{'median s':>10}{'worst s':>9}")
    for case_name, runs in tallies.items():
        held, times = sum(run[0] for run in runs), sorted(run[2] for run in runs)
        print(
            f"{case_name:26}{runs[0][3]:9.1e}{f'{held}/{len(runs)}':>9}{times[len(times) // 2]:10.2f}{times[-1]:9.2f}"
        )
        faults += [f"{case_name}: too few intervals hold"] * is_too_few(held, len(runs))
    all_runs = [run for runs in tallies.values() for run in runs]
    held = sum(run[0] for run in all_runs)
    print(f"{held} of {len(all_runs)} intervals hold")
    faults += ["too few intervals hold in all"] * (len(all_runs) < 1000 and is_too_few(held, len(all_runs)))
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
