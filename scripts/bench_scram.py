#!/usr/bin/env python3
"""Compares `guardsim cutsets` with SCRAM on a folder of Open-PSA trees: the answers, and the processor time.

Usage: scripts/bench_scram.py GUARDSIM FOLDER [SECONDS]

SCRAM (Debian's `scram`) is timed up to the start of its report, so it lists no cut set. It is given up after SECONDS,
by default 12. guardsim is timed whole, and lists 100. The exit status is 1 if any answer differs.
"""

import json
import os
import re
import subprocess
import sys
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass
class Finished:
    output: str
    seconds: float
    megabytes: float


def run(command: list[str], timeout: float, until: str | None = None) -> Finished:
    """Runs a command to its end, or until a line of its output has `until` in it."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        assert process.stdout is not None
        timer = threading.Timer(timeout, os.kill, [process.pid, 9])
        timer.start()
        lines = []
        for line in process.stdout:
            lines.append(line)
            if until is not None and until in line:
                os.kill(process.pid, 9)
                break
        timer.cancel()
        timer.join()
        usage = os.wait4(process.pid, 0)[2]
    return Finished("".join(lines), usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def agrees(ours: dict[str, Any], report: str) -> bool:
    """SCRAM prints six digits, and counts in 32 bits."""
    found = dict(re.findall(r'(\w+)="([^"]*)"', report[report.index("<sum-of-products") :]))
    orders = [int(count) for count in found["distribution"].split()]
    is_near = abs(ours["probability"] / float(found["probability"]) - 1) < 1e-5
    return is_near and (ours["count"], ours["orders"]) == (int(found["products"]), orders)


def main() -> int:
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    binary, folder, timeout = sys.argv[1], Path(sys.argv[2]), float(sys.argv[3]) if sys.argv[3:] else 12.0
    print(f"{'tree':18}{'probability':>13}{'cut sets':>16}{'ours, s':>9}{'MB':>6}{'SCRAM, s':>10}{'ratio':>8}")
    totals, worst, differ = [0.0, 0.0], (0.0, ""), []
    for tree in sorted(folder.glob("*.xml")):
        ours = run([binary, "cutsets", str(tree), "--format", "json", "--threads", "1"], 600)
        options = ["--bdd", "--probability", "true", "--ccf", "true", "-l", "200"]
        theirs = run(["scram", *options, str(tree)], timeout, "<sum-of-products")
        answer = json.loads(ours.output)
        row = f"{tree.stem:18}{answer['probability']:13.6g}{answer['count']:16,}{ours.seconds:9.3f}{ours.megabytes:6.0f}"
        if "<sum-of-products" not in theirs.output:
            print(f"{row}{'none':>10}", flush=True)
            continue
        print(f"{row}{theirs.seconds:10.3f}{ours.seconds / theirs.seconds:8.3f}", flush=True)
        totals = [totals[0] + ours.seconds, totals[1] + theirs.seconds]
        worst = max(worst, (ours.seconds / theirs.seconds, tree.stem))
        differ += [] if agrees(answer, theirs.output) else [tree.stem]
    if totals[1] > 0:
        print(f"Where both finish: {totals[0]:.2f} s against {totals[1]:.2f} s, a ratio of {totals[0] / totals[1]:.3f}")
        print(f"The worst ratio is {worst[0]:.3f}, on {worst[1]}")
    print(f"Answers that differ: {', '.join(differ) or 'none'}")
    return int(bool(differ))


if __name__ == "__main__":
    sys.exit(main())
