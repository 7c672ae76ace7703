"""A DataFrame in the place of a table."""

import math

import guardsim
import pandas as pd
import pytest

TEXT = """table fleet = "fleet.csv";
  class Unit parameter Real rate = 1; Boolean up (init = true); event fail (delay = exponential(rate));
    transition fail: up -> up := false; end
  block B parameter Real spare = 0; Unit u[row in fleet] (rate = row.rate); observer Boolean up = all(u[*].up); end"""
LASTS = "P=? [ G<=100 up ]"
FLEET = pd.DataFrame({"rate": [0.001, 0.002]}, index=["P-1", "P-2"])
GAP = FLEET.assign(rate=[0.001, None])


def load(fleet):
    return guardsim.Model.from_text("fleet.alt", TEXT, set={"fleet": fleet})


@pytest.mark.parametrize(
    "fleet",
    [
        FLEET,
        FLEET.reset_index(),
        FLEET.assign(site="east").set_index("site", append=True),
        FLEET.assign(tag=FLEET.index).set_index("tag", drop=False),
        FLEET.assign(**{"make; model; year": "a; b; c"}),
    ],
)
def test_its_rows_are_the_elements(fleet):
    assert float(load(fleet).query(LASTS)) == pytest.approx(math.exp(-0.3), rel=1e-6)
    assert "u['P-2'].fail" in repr(load(fleet).check(list=True))


def test_it_can_be_varied():
    both = load(FLEET).compare(variants={"now": {}, "worse": {"fleet": FLEET * 2}}, properties=LASTS)
    assert both["differences"][0]["mean"] == pytest.approx(math.exp(-0.6) - math.exp(-0.3), rel=1e-5)
    found = load(FLEET).sweep(vary={"fleet": [FLEET * 2, FLEET * 3]}, properties=LASTS).to_pandas()
    assert list(found["value"]) == pytest.approx([math.exp(-0.6), math.exp(-0.9)], rel=1e-6)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: load(GAP).run(time=1), "row 'P-2', column `rate` of the DataFrame for `fleet` is empty"),
        (lambda: load(GAP).check(), "row 'P-2', column `rate`"),
        (lambda: load(GAP).trace(time=1), "row 'P-2', column `rate`"),
        (lambda: load(GAP).step(), "row 'P-2', column `rate`"),
        (lambda: load(GAP).export("dot"), "row 'P-2', column `rate`"),
        (lambda: load(GAP.assign(note=["on\nthree\nlines", "x"]).set_axis([7, 4])).check(), "row 4, column `rate`"),
        (lambda: load(FLEET.set_axis(["mttf"], axis=1)).check(), "the DataFrame for `fleet` has no column `rate`"),
        (lambda: load(FLEET).sweep(vary={"fleet": [FLEET, GAP]}, time=1), "of DataFrame number 2 for `fleet`"),
        (lambda: load(FLEET).check(set={"spare": FLEET}), "`spare` is a parameter"),
    ],
)
def test_a_fault_is_told_in_its_terms(call, words):
    with pytest.raises(guardsim.ModelError, match=words) as caught:
        call()
    assert ".csv" not in str(caught.value)


def test_a_warning_is_too():
    with pytest.warns(guardsim.StudyWarning, match="the DataFrame for `fleet` has no row"):
        load(FLEET.iloc[:0]).check()


def test_the_model_shows_no_file_for_it():
    model = guardsim.Model.from_text("fleet.alt", TEXT, set={"fleet": FLEET, "spare": 2})
    assert repr(model) == "guardsim.Model.from_text('fleet.alt', ..., set={'fleet': ..., 'spare': '2'})"


def test_no_row_and_no_real_is_misread():
    with pytest.raises(guardsim.UsageError, match="row 1 of the DataFrame for `fleet` is empty"):
        load(pd.DataFrame({"rate": [0.001, None, 0.002]}))
    for fleet in (pd.DataFrame({"rate": [1.125, "0,5"]}), pd.DataFrame({"rate": [1.125, 0.5], "size": ["2,5", "1"]})):
        assert float(load(fleet).query("P=? [ G<=1 up ]")) == pytest.approx(math.exp(-1.625), rel=1e-6)


def test_tags_may_look_like_numbers():
    model = load(FLEET.set_axis(["101A", "007"]))
    assert float(model.query(LASTS, set={"u['007'].rate": 0})) == pytest.approx(math.exp(-0.1), rel=1e-6)
    with pytest.raises(guardsim.ModelError, match="no parameter"):
        load(FLEET.set_axis(["2", "1"])).check(set={"u['1'].rate": 0})


def test_a_call_wins_over_the_model_and_reads_its_own_file_anew(tmp_path):
    model = guardsim.Model.from_text("fleet.alt", TEXT, set={"fleet": FLEET, "u['P-2'].rate": 1})
    assert float(model.query(LASTS, set={"u[*].rate": 0})) == 1
    model, file = load(FLEET), tmp_path / "other.csv"
    for rate in (0.01, 0.02):
        file.write_text(f"rate\n{rate}\n")
        assert float(model.query(LASTS, set={"fleet": file})) == pytest.approx(math.exp(-100 * rate), rel=1e-6)
        swept = model.sweep({"fleet": [file]}, properties=LASTS).to_pandas()
        assert swept["value"][0] == pytest.approx(math.exp(-100 * rate), rel=1e-6)


def test_the_index_of_points_may_be_a_parameter():
    points = pd.DataFrame({"u[1].rate": [0.01], "u[2].rate": [0.02]}).set_index("u[1].rate")
    assert load(FLEET).sweep(points=points, properties=LASTS).to_pandas()["value"][0] == pytest.approx(math.exp(-3), 1e-6)
