"""Each method gives the digits of its command."""

import math
import pickle
import shlex

import guardsim
import numpy as np
import pandas as pd
import pytest

UP = {"time": 1000, "indicators": ["availability(up)"], "runs": 500}
WORDS = "--time 1000 --indicator 'availability(up)' --runs 500"
DOWN = "S=? [ !up ]"

CALLS = {
    "run": (
        lambda m: m.run(**UP, at=np.array([10.0, 100]), seed=np.int64(3), quantiles=[0.5], set={"mu": 0.2}),
        f"run pumps.alt {WORDS} --at 10,100 --seed 3 --quantiles 0.5 --set mu=0.2",
    ),
    "rare": (
        lambda m: m.run(time=100, indicators="reached(not up)", precision=0.1, set={"rate": 1e-7}),
        "run pumps.alt --time 100 --indicator 'reached(not up)' --precision 0.1 --set rate=1e-7",
    ),
    "query": (
        lambda m: m.query(["const double T; P=? [ F<=T !up ]"], set={"T": np.arange(0, 300, 100)}),
        "query pumps.alt 'const double T; P=? [ F<=T !up ]' --set T=0,100,200",
    ),
    "sweep": (
        lambda m: m.sweep(vary={"mu": np.array([0.1, 0.2], dtype=np.float32), "rate": "0.01:0.01:0.03"}, **UP),
        f"sweep pumps.alt {WORDS} --vary mu=0.1,0.2 --vary rate=0.01:0.01:0.03",
    ),
    "compare": (
        lambda m: m.compare(variants={"today": {}, "fast": {"mu": 0.5}}, **UP),
        f"compare pumps.alt {WORDS} --variant today: --variant fast:mu=0.5",
    ),
    "optimize": (
        lambda m: m.optimize(vary={"mu": (0.01, 1)}, minimize=f"1000 * ({DOWN}) + mu", constraints=[f"{DOWN} <= 0.01"]),
        f"optimize pumps.alt --vary mu=0.01..1 --minimize '1000 * ({DOWN}) + mu' --constraint '{DOWN} <= 0.01'",
    ),
    "sensitivity": (
        lambda m: m.sensitivity(properties=DOWN, parameters=["r*"]),
        f"sensitivity pumps.alt --property '{DOWN}' --parameter 'r*'",
    ),
    "uncertainty": (
        lambda m: m.uncertainty(uncertain={"mu": "uniform(0.1, 0.2)"}, properties=[DOWN], samples=64, quantiles=0.9),
        f"uncertainty pumps.alt --property '{DOWN}' --uncertain 'mu=uniform(0.1, 0.2)' --samples 64 --quantiles 0.9",
    ),
    "cutsets": (lambda m: m.cutsets(time=50, down="not up"), "cutsets pumps.alt --time 50 --down 'not up'"),
    "importance": (lambda m: m.importance(), "importance pumps.alt"),
    "sequences": (lambda m: m.sequences(time=100, runs=2000), "sequences pumps.alt --time 100 --runs 2000"),
    "check": (lambda m: m.check(list=True), "check pumps.alt --list"),
    "trace": (lambda m: m.trace(time=500, history=7), "trace pumps.alt --time 500 --history 7"),
}


def without_seconds(found):
    return {name: value for name, value in found.items() if name != "seconds"}


@pytest.mark.filterwarnings("ignore::guardsim.StudyWarning")
@pytest.mark.parametrize("name", CALLS)
def test_the_digits_of_the_command(name, model, command):
    call, line = CALLS[name]
    result = call(model)
    assert without_seconds(result.to_dict()) == without_seconds(command(*shlex.split(line)))
    assert len(result.to_pandas()) == len(result.to_csv().splitlines()) - 1 > 0
    assert repr(result).splitlines()[0] in result._repr_html_().replace("&#x27;", "'")


def test_a_closed_form(model):
    assert float(model.query(DOWN)) == pytest.approx((0.01 / 0.11) ** 2, rel=1e-6)


def test_the_table_is_typed(model):
    frame = model.sweep(vary={"mu": [0.1, 0.5]}, **{**UP, "indicators": ["-firings(a.failure)"]}).to_pandas()
    assert list(frame["mu"]) == [0.1, 0.5] and frame["mean"].dtype == float and frame["samples"].dtype == np.int64
    assert frame["indicator"][0] == "-firings(a.failure)"
    endless = model.query(['R{"time"}=? [ F !up ]'], set={"rate": 0}).to_pandas()
    assert endless["value"][0] == math.inf


def test_points_from_a_frame_or_a_file(model, tmp_path):
    points = pd.DataFrame({"rate": [0.01, 0.03], "mu": [0.1, 0.07]})
    points.to_csv(tmp_path / "points.csv", index=False)
    for given in (points, tmp_path / "points.csv"):
        found = model.sweep(points=given, properties=[DOWN]).to_pandas()
        assert list(found["value"]) == pytest.approx([(1 / 11) ** 2, 0.3**2], rel=1e-6)
    with pytest.raises(guardsim.UsageError, match="row 'b' of `points`: `mu`"):
        model.sweep(points=points.assign(mu=[1, None]).set_axis(["a", "b"]), properties=[DOWN])


def test_what_is_varied_wins_over_what_the_model_sets(model):
    slow = guardsim.Model("pumps.alt", set={"mu": 0.001, "rate": 0.03})
    for grid in ({"vary": {"mu": [0.07]}}, {"points": [{"mu": 0.07}]}):
        for it in (slow, pickle.loads(pickle.dumps(slow))):
            assert it.sweep(**grid, properties=DOWN).to_pandas()["value"][0] == pytest.approx(0.3**2, rel=1e-6)
    best = slow.optimize(vary={"mu": (0.01, 1)}, minimize="mu", constraints=f"{DOWN} <= 0.09")["best"]
    assert best["set"]["mu"] == pytest.approx(0.07, rel=0.02)
    spread = slow.uncertainty({"mu": "uniform(0.0699, 0.0701)"}, properties=DOWN, samples=32)
    assert spread["mean"] == pytest.approx(0.3**2, rel=1e-3)
    assert float(slow.query(DOWN)) == pytest.approx((30 / 31) ** 2, rel=1e-6)
    with pytest.raises(guardsim.UsageError, match="only once"):
        slow.sweep(vary={"mu": [0.07]}, set={"mu": 1}, properties=DOWN)


def test_a_result_reads_as_its_json(model):
    result = model.run(**UP)
    assert "results" in result and "best" not in result and dict(result) == result.to_dict()


@pytest.mark.filterwarnings("ignore::guardsim.StudyWarning")
def test_single_histories_are_those_of_the_result(model):
    result = model.run(time=100, at=[50], indicators=["sojourn_time(not up)", "first_occurrence(not up)"], runs=3000)
    values, frame = result.histories(), result.to_pandas()
    assert values.shape == (3000, 4)
    assert np.nanmean(values, axis=0) == pytest.approx(frame["mean"].to_numpy(), rel=1e-12)
    assert list((~np.isnan(values)).sum(axis=0)) == list(frame["samples"])


def test_shards_merge(model, tmp_path):
    for index in (1, 2):
        model.run(**UP, shard=(index, 2), output=tmp_path / f"{index}.json")
    assert guardsim.merge(tmp_path.glob("?.json"))["results"] == model.run(**UP)["results"]


def test_export_reads_back(model):
    flat = guardsim.Model.from_text("flat.alt", model.export("altarica"))
    assert float(flat.query(DOWN)) == pytest.approx((1 / 11) ** 2, rel=1e-6)
