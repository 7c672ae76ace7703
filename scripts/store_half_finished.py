#!/usr/bin/env python3
"""Writes the half-finished checkpoints of a new stored format, one for each study of tests/stored/half-finished.txt.

Usage: scripts/store_half_finished.py BINARY FORMAT
"""

import json
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

STORED = Path(__file__).resolve().parents[1] / "tests/stored"


def done(checkpoint: str) -> int:
    return sum(batch[0] for batch in json.loads(checkpoint.split("\n", 1)[1])["progress"].values())


def half_finished(command: list[str], folder: Path) -> str:
    """A copy of the checkpoint, taken while the command runs. That of a search is taken early, while it is small."""
    saved = folder / "saved"
    command = [*command, "--engine=interpreter", "--threads=1", "--checkpoint=saved", "--checkpoint-every=0.001"]
    saved.unlink(missing_ok=True)
    subprocess.run(command, cwd=folder, capture_output=True, check=True)
    total = done(saved.read_text())
    low, high = (0.01, 0.05) if "optimize" in command else (0.5, 0.95)
    for _ in range(50):
        saved.unlink()
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            while process.poll() is None:
                if saved.exists() and low * total <= done(text := saved.read_text()) <= high * total:
                    return text
    sys.exit(f"never half finished: {shlex.join(command)}")


def main(binary: str, number: str) -> None:
    (STORED / number / "half").mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        folder, unit = Path(scratch), (STORED / "1/unit.alt").read_text()
        (folder / "unit.alt").write_text(unit)
        (folder / "frail.alt").write_text(unit.replace("0.5", "6.2"))
        for line in (STORED / "half-finished.txt").read_text().splitlines():
            name, *words = shlex.split(line)
            text = half_finished([str(Path(binary).resolve()), *words], folder)
            (STORED / number / "half" / f"{name}.checkpoint").write_text(text)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
