"""The examples of the manual, and the notebook."""

import doctest
import re
import shutil
from pathlib import Path

import nbclient
import nbformat
import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_examples_of_a_page(page, tmp_path, monkeypatch):
    text = (ROOT / page).read_text()
    for name, contents in re.findall(r"```\w+ file=(\S+)\n(.*?)```", text, re.DOTALL):
        (tmp_path / name).write_text(contents)
    monkeypatch.chdir(tmp_path)
    examples = "\n".join(re.findall(r"```pycon\n(.*?)```", text, re.DOTALL))
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    failed, tried = runner.run(doctest.DocTestParser().get_doctest(examples, {}, page, page, 0))
    assert tried > 0 and failed == 0


def test_the_notebook_runs(tmp_path):
    folder = shutil.copytree(ROOT / "python" / "examples", tmp_path / "examples")
    notebook = nbformat.read(folder / "pump_fleet.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": folder}}).execute()
    pages = [it.get("data", {}).get("text/html", "") for cell in notebook.cells for it in cell.get("outputs", [])]
    assert sum("<svg" in page for page in pages) >= 3
