"""Errors, warnings, pickling, reports, threads and signals."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import guardsim
import numpy as np
import pytest

RUN = {"time": 1000, "indicators": ["availability(up)"], "runs": 500}


def test_a_fault_has_the_message_of_the_command(tmp_path):
    (file := tmp_path / "bad.alt").write_text("block B Boolean up (init = tru); end")
    program = Path(sys.executable).parent / "guardsim"
    printed = subprocess.run([program, "run", file, "--time", "1"], capture_output=True, text=True, check=False)
    with pytest.raises(guardsim.ModelError) as caught:
        guardsim.Model(file).run(time=1)
    assert printed.returncode == 1 and str(caught.value) == printed.stderr.strip()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"rusn": 5}, "did you mean `runs`"),
        ({"runs": 1.5}, "whole number"),
        ({"runs": -1}, "whole number"),
        ({"time": float("nan")}, "finite"),
        ({"time": None}, "time"),
        ({"time": "long"}, "finite number"),
        ({"confidence": 2}, "between 0 and 1"),
        ({"precision": 0.1}, "either the runs or a precision"),
        ({"set": ["mu=1"]}, "dictionary"),
        ({"set": {"mu": None}}, "finite number"),
        ({"indicators": [3]}, "a text"),
        ({"set": {"mu": [1, 2]}}, "sweep"),
        ({"time": np.timedelta64(300, "ns")}, "unit of time"),
        ({"mu": 2}, "set="),
        ({"properties": ["S=? [ up ]"]}, "`query`"),
        ({"format": "csv"}, "output"),
        ({"output": "results.xlsx"}, "to_pandas"),
        ({"rare": True}, "'auto'"),
        ({"output": "pumps.alt"}, "would be overwritten"),
    ],
)
def test_a_wrong_argument_is_named(model, arguments, words):
    with pytest.raises(guardsim.UsageError, match=words):
        model.run(**(RUN | arguments))


def test_an_error_keeps_the_other_answers(model):
    with pytest.raises(guardsim.Error) as caught:
        model.query(["S=? [ up ]", "S=? [ upp ]"])
    assert caught.value.result["results"][0]["value"] == pytest.approx(1 - 1 / 121)


def test_a_property_is_true_or_false(model):
    assert model.query("S>0.9 [ up ]") and not model.query("S>0.999 [ up ]")
    with pytest.raises(guardsim.UsageError, match="neither true nor false"):
        bool(model.query("S=? [ up ]"))


def test_warnings_point_at_the_caller(model):
    with pytest.warns(guardsim.StudyWarning, match="--rare on") as caught:
        model.run(time=1, runs=100, indicators=["reached(not up)"], set={"rate": 1e-9})
    assert caught[0].filename == __file__


def test_pickles_outlive_their_files(model, tmp_path):
    result = model.run(**RUN)
    copy, twin = pickle.loads(pickle.dumps((result, model)))
    assert copy.to_dict() == result.to_dict() and (copy.histories() == result.histories()).all()
    assert twin.run(**RUN)["results"] == result["results"]
    stored = pickle.dumps(result)
    (tmp_path / "pumps.alt").write_text((tmp_path / "pumps.alt").read_text().replace("0.01", "0.02"))
    assert repr(pickle.loads(stored)) == repr(result)
    with pytest.raises(guardsim.Error, match="has changed"):
        pickle.loads(stored).report("page.html")


def test_a_report_and_a_figure(model, tmp_path):
    result = model.run(**RUN, set={"mu": 0.25})
    result.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "Over time" in page and "0.25" in page
    assert result._repr_html_().count("<svg") == 1
    hostile = model.compare(variants={"<script>": {}, "b": {"mu": 1}}, **RUN)
    assert "<script>" not in hostile._repr_html_()


def test_the_interpreter_stays_free_and_hears_ctrl_c(model):
    sent = []

    def interrupt():
        sent.append(time.monotonic())
        os.kill(os.getpid(), signal.SIGINT)

    threading.Timer(0.5, interrupt).start()
    # The timer needs the lock, and the run would take days.
    with pytest.raises(KeyboardInterrupt):
        model.run(time=1e6, runs=1e9)
    assert sent and model.run(**RUN)["runs"] == 500


def test_progress_is_shown_when_asked_for(model, capfd):
    with pytest.warns(guardsim.StudyWarning, match="cut short"):
        model.run(time=1e5, runs=1e9, max_seconds=1, indicators="availability(up)", progress=True)
    assert "of 1,000,000,000 histories" in capfd.readouterr().err


def mean(model):
    return float(model.run(**RUN))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_worker_has_threads_of_its_own(model):
    here = mean(model)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(mean, (model,)).get(60) == here


def test_pandas_is_optional(model):
    script = "import sys; sys.modules['pandas'] = None; import guardsim; print(guardsim.Model('pumps.alt').check())"
    assert (
        "Station" in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    )
