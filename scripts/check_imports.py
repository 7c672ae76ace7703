#!/usr/bin/env python3
"""Checks the rule on imports that docs/architecture.md states.

Each row of its table may import only from itself and the rows above it. There is no circle among the modules of a crate,
nor inside the folders that the page names for that. The command line imports nothing but the library's interface.

Usage: scripts/check_imports.py
"""

import graphlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CRATES = ["lang/src", "src"]
Module = tuple[str, ...]


def expand(tree: str) -> Iterator[Module]:
    """The paths in a text such as `a::{b, c::{self, d}}`."""
    prefix, brace, rest = tree.partition("{")
    head = tuple(part.split()[0] for part in prefix.split("::") if part.strip() not in ("", "self"))
    if not brace:
        yield head
        return
    depth, start = 0, 0
    for place, character in enumerate(rest):
        depth += (character == "{") - (character == "}")
        if character == "," and depth == 0 or depth < 0:
            if rest[start:place].strip():
                yield from (head + path for path in expand(rest[start:place]))
            start = place + 1
            if depth < 0:
                return


def code(file: Path) -> str:
    """Without its comments and its tests."""
    text = re.split(r"#\[cfg\(test\)\]\s*mod \w+ \{", file.read_text(encoding="utf-8"))[0]
    return re.sub(r"^\s*//.*$", "", text, flags=re.MULTILINE)


def imports(module: Module, text: str) -> Iterator[Module]:
    """What a module names through `crate` or `super`, as paths from the root of its crate."""
    for found in re.finditer(r"\b(?:crate|super)(?:::\w+)*::(?:\w+|\{[^;]*)", text):
        for path in expand(found[0]):
            ups = path.count("super")
            yield path[1:] if path[0] == "crate" else module[: len(module) - ups] + path[ups:]


def problems(page: str) -> Iterator[str]:
    table = [line for line in page.split("\n## ")[0].splitlines() if line.startswith("| `")]
    rows = [re.findall(r"`([^`]+)`", line.split("|")[1]) for line in table]
    rule = next(line for line in page.replace("\n", " ").split(". ") if "no circle" in line)
    acyclic = re.findall(r"`(src/\w+)`", rule)
    for crate in CRATES:
        layers = {
            Path(name).stem: number for number, row in enumerate(rows) if row[0].startswith(crate) for name in row
        }
        graphs: dict[str, dict[str, set[str]]] = {}
        for file in sorted((ROOT / crate).rglob("*.rs")):
            module, name = file.relative_to(ROOT / crate).with_suffix("").parts, file.relative_to(ROOT)
            if module in [("lib",), ("main",)] or "tests" in module:
                continue
            if module[0] not in layers:
                yield f"{name} is in no row of the table"
                continue
            if module[0] == "cli" and "guardsim_lang" in code(file):
                yield f"{name} imports the internal crate"
            for path in imports(module, code(file)):
                if path[0] != module[0]:
                    graphs.setdefault(crate, {}).setdefault(module[0], set()).add(path[0])
                    if layers.get(path[0], len(rows)) > layers[module[0]]:
                        yield f"{name} imports `{path[0]}`, which is not above it"
                elif f"{crate}/{module[0]}" in acyclic and len(module) > 1 and len(path) > 1 and path[1] != module[1]:
                    graphs.setdefault(f"{crate}/{module[0]}", {}).setdefault(module[1], set()).add(path[1])
        missing = [name for name in layers if not (ROOT / crate / f"{name}.rs").exists()]
        yield from (f"the table names `{name}`, which is not in {crate}" for name in missing)
        for folder, graph in graphs.items():
            try:
                graphlib.TopologicalSorter(graph).prepare()
            except graphlib.CycleError as error:
                yield f"a circle in {folder}: {' <- '.join(error.args[1])}"


def main() -> None:
    found = sorted(set(problems((ROOT / "docs/architecture.md").read_text(encoding="utf-8"))))
    print("\n".join([*found, f"imports: {int(not found)} passed, {len(found)} failed"]))
    sys.exit(bool(found))


if __name__ == "__main__":
    main()
