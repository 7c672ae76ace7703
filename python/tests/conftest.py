import json
import os
import subprocess
import sys

import guardsim
import pytest

PUMPS = """
class Pump
  Boolean working (init = true);
  event failure (delay = exponential(owner.rate));
  event repair (delay = exponential(owner.mu));
  transition
    failure: working -> working := false;
    repair: not working -> working := true;
end
block Station
  parameter Real rate = 0.01;
  parameter Real mu = 0.1;
  Pump a, b;
  observer Boolean up = a.working or b.working;
end
"""


@pytest.fixture
def model(tmp_path, monkeypatch):
    """Two pumps, read from a file in a folder that is the working one."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pumps.alt").write_text(PUMPS)
    return guardsim.Model("pumps.alt")


@pytest.fixture
def command():
    """The JSON of the executable that GUARDSIM names, or else of the package's own command."""

    def run(*words):
        program = [os.environ["GUARDSIM"]] if "GUARDSIM" in os.environ else [sys.executable, "-m", "guardsim"]
        done = subprocess.run([*program, *words, "--format", "json"], capture_output=True, text=True, check=True)
        return json.loads(done.stdout)

    return run
