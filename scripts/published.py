#!/usr/bin/env python3
"""Write docs/published.md: the figures of the four studies, beside those that guardsim gives.

Usage: scripts/published.py BINARY

Each command of the page is run as it is shown there. If a figure does not agree, nothing is written.
"""

import json
import shlex
import subprocess
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]

INTRODUCTION = """# Published studies

Each table sets the figures of a study beside those that guardsim gives with the command above it. Where a paper shows
only a plot, the reference is a separate calculation, and the column says so. An exact value agrees to 1e-6 or to the last
digit of its reference, and a simulated one within four standard errors.

`scripts/published.py target/release/guardsim` runs the commands and writes this page.
"""


class Page:
    def __init__(self, binary: str) -> None:
        self.binary, self.parts = str(Path(binary).resolve()), [INTRODUCTION]

    def text(self, text: str) -> None:
        self.parts.append(text + "\n")

    def run(self, *commands: str) -> list[Any]:
        """Shows the commands, and gives the JSON of each."""
        self.text("\n".join(["```sh", *(f"guardsim {command}" for command in commands), "```"]))
        lines = [[self.binary, *shlex.split(command.replace("\\\n", "")), "--format=json"] for command in commands]
        return [json.loads(subprocess.run(line, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout) for line in lines]

    def table(self, heads: list[str], rows: list[list[str]]) -> None:
        lines = [" | ".join(["", *row, ""]).strip() for row in [heads, *rows]]
        self.text("\n".join([lines[0], "|---" + "|--:" * (len(heads) - 1) + "|", *lines[1:]]))


def beside(reference: str, ours: float) -> list[str]:
    """The reference, and our exact value with as many digits."""
    mantissa, _, exponent = reference.partition("e")
    decimals = len(mantissa.partition(".")[2])
    if abs(ours - float(reference)) > max(1e-6 * ours, 10.0 ** (int(exponent or 0) - decimals) * bool(decimals)):
        sys.exit(f"we give {ours}, and the reference is {reference}")
    return [reference, f"{ours:.{decimals}{'e' if exponent else 'f'}}".replace("e-0", "e-")]


def values(report: Any, name: str | None = None) -> list[float]:
    return [result["value"] for result in report["results"] if name in (None, result.get("name"))]


def plant(page: Page) -> None:
    page.text("## The supervised plant")
    page.text("Batteux, Prosvirnova and Rauzy, Lambda-Mu 22, 2020. The published means are over 1e7 histories.")
    [size, report] = page.run(
        "check models/plant.alt",
        "run models/plant.alt --time 175200 --at 43800:43800:175200 --runs 1e7 \\\n"
        "    --indicator 'sojourn_time(production)' --indicator 'occurrences(not production)' \\\n"
        "    --indicator 'mean_time_between(not production)'",
    )
    published = "43598.6 87168.0 130764.0 174335.0 11.9937 25.9972 38.0151 52.0270 3021.10 3185.03 3226.27 3249.52"
    rows = [
        ["state variables", "", *beside("14", size["state_variables"]), ""],
        ["transitions", "", *beside("30", size["transitions"]), ""],
        ["flow variables", "", "35", str(size["flow_variables"]), ""],
    ]
    for result, reference in zip(report["results"], published.split(), strict=True):
        # Both means are over 1e7 histories, and the paper's is rounded to six digits.
        error, rounding = result["sd"] * (2 / 1e7) ** 0.5, 0.5 * 10.0 ** (len(reference.split(".")[0]) - 6)
        if abs(result["mean"] - float(reference)) > 4 * error + rounding:
            sys.exit(f"we give {result}, and the paper {reference}")
        mean, low, high = (f"{result[key]:.{len(reference.split('.')[1])}f}" for key in ("mean", "low", "high"))
        rows.append([f"`{result['indicator']}`", f"{result['date']:.0f}", reference, mean, f"{low} .. {high}"])
    rows.append(["firings in a history", "175200", "251.919", f"{report['fired']['mean']:.3f}", ""])
    page.table(["Figure", "Date, h", "Published", "Ours", "95% interval"], rows)
    page.text(
        "The number of flow variables depends on how the wiring is written. The paper counts four more firings: its\n"
        "tool appears to count the four observation dates as events."
    )


def lines(page: Page) -> None:
    page.text("## Production lines")
    page.text(
        "Ballarini and Horváth, ETFA 2021. Every machine has p = 0.01 and r = 0.1. The 13 states of the first line are\n"
        "published; the other references come from a separate explicit solver."
    )
    cases = [
        ("two.line.toml", "2 machines, buffer of 4", "13 0.840936136 2.0"),
        ("three.line.toml", "3 machines, buffers of 10", "657 0.819137083 5.98337 4.01663"),
        ("four.line.toml --set c=4", "4 machines, buffers of 4", "537 0.744225836 2.551122 2.0 1.448878"),
        ("four.line.toml", "4 machines, buffers of 20", "110361 0.830096807 12.640305 10.0 7.359695"),
    ]
    rows = []
    for (_, line, references), report in zip(cases, page.run(*(f"query models/lines/{case[0]}" for case in cases))):
        figures = [("states", report["states"]), *((it["name"], it["value"]) for it in report["results"])]
        rows += [[f"{line}: {name}", *beside(it, ours)] for it, (name, ours) in zip(references.split(), figures)]
    page.table(["Figure", "Reference", "Ours"], rows)
    page.text("The lead time of the last line, with 10 parts in each buffer:")
    dates = "29,30,40,60,100"
    [report] = page.run(f"query models/lines/four.line.toml --set level=10 --lead-time {dates} --unbroken 2")
    empty = ["0", "0.671666170", "0.861667726", "0.977003484", "0.999424948"]
    unbroken = ["0", "0.617291716", "0.784118650", "0.884435294", "0.903882444"]
    plain = map(beside, empty, values(report, "line empty"))
    joint = map(beside, unbroken, values(report, "and machine 2 unbroken"))
    page.table(
        ["Slots", "Empty by then: reference", "Ours", "And machine 2 never broke: reference", "Ours"],
        [[date, *a, *b] for date, a, b in zip(dates.split(","), plain, joint, strict=True)],
    )


def trees(page: Page) -> None:
    page.text("## The factory's fault tree")
    page.text(
        "Sardinha, University of Geneva, 2021: the probability that an event is among the causes of a failure within a\n"
        "time limit. The study needed 16 to 25 s for each value."
    )
    [report] = page.run("query models/trees/factory.tree.toml --time 10,20")
    early = "0.54066383 0.08447872 0.26791824 0.35722432 0.54066383 0.08447872 0.41676170 0.20838085 0.12502851"
    late = "0.83347989 0.13023123 0.41301905 0.55069207 0.83347989 0.13023123 0.64247408 0.32123704 0.19274222"
    rows = []
    for rank, references in enumerate(zip(early.split(), late.split()), 1):
        first, second = map(beside, references, values(report, f"X{rank}"))
        rows.append([f"X{rank}", *first, *second])
    page.table(["Event", "Limit 10: published", "Ours", "Limit 20: published", "Ours"], rows)
    first, second = map(beside, ["0.625142562", "0.963711127"], values(report, "any failure"))
    mean = beside("9.6842406", values(report, "mean time to failure")[0])
    page.table(
        ["Figure", "Separate calculation", "Ours"],
        [["any failure, limit 10", *first], ["any failure, limit 20", *second], ["mean time to failure", *mean]],
    )


def state_machines(page: Page) -> None:
    page.text("## SysML state machines")
    page.text(
        "Baouya, Bennouar, Ait Mohamed and Ouchani show their satellite and their printing line as plots. The references\n"
        "come from matrix exponentials."
    )
    [report] = page.run("query models/diagrams/satellite.puml 'P=? [ F<=T Replaced ]' --set T=8640,34560,69120")
    pairs = map(beside, ["0.483591527", "0.662916139", "0.666645643"], values(report))
    rows = [[date, *pair] for date, pair in zip(["8640", "34560", "69120"], pairs, strict=True)]
    page.table(["Date, h", "Satellite replaced: reference", "Ours"], rows)
    [report] = page.run(
        "query models/diagrams/printing_line.puml --set R=0.01,0.5,0.99 \\\n"
        """    'R{"Maintenance"}=? [ C<=3600 ]' 'R{"Operational"}=? [ C<=3600 ] / 3600'"""
    )
    references = ["1065.437823", "0.666104206", "1066.295141", "0.666640195", "1066.444983", "0.666733875"]
    cells = [cell for pair in map(beside, references, values(report)) for cell in pair]
    page.table(
        ["Reliability", "Time in maintenance: reference", "Ours", "Availability: reference", "Ours"],
        [[reliability, *cells[4 * i : 4 * i + 4]] for i, reliability in enumerate(["0.01", "0.5", "0.99"])],
    )
    page.text(
        "The diagram of their two-processor platform is not available, so its published figures, 0.528 and 0.247, cannot\n"
        "be rebuilt. Our model is a reading of the text."
    )
    command = """query models/diagrams/platform.puml 'R{"Unavailable"}=? [ C<=200000 ] / 200000'"""
    first, second = page.run(command, f"{command} \\\n    --set R1=0.8 --set crash=100e-9")
    page.table(
        ["Platform", "Mean unavailability: reference", "Ours"],
        [["1", *beside("1.842008e-5", values(first)[0])], ["2", *beside("6.161663e-5", values(second)[0])]],
    )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    whole = Page(sys.argv[1])
    for study in (plant, lines, trees, state_machines):
        study(whole)
    (ROOT / "docs/published.md").write_text("\n".join(whole.parts))
