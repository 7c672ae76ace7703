import math

import guardsim
import pytest

WORN = """block Machine
  Boolean working (init = true);
  continuous Real age (init = 0, rate = if working then 1 else 0);
  event failure (delay = 100);
  event service (delay = exponential(0));
  event restart (delay = 5);
  transition
    failure: working -> working := false;
    service: working -> working := false;
    restart: not working -> { working := true; age := 0; }
  observer Boolean down = not working;
end"""


def test_left_alone_it_is_the_paired_history(model):
    firings = model.step(history=4, seed=2).advance(2000)
    traced = model.trace(time=2000, history=4, seed=2, paired=True)["firings"]
    assert len(firings) > 10 and [it._asdict() for it in firings] == traced


def test_a_policy_fires_at_its_own_date():
    stepper = guardsim.Model.from_text("m.alt", WORN).step()
    assert stepper.advance(60) == [] and stepper.date == 60
    assert stepper.state == {"working": True, "age": 60, "down": False}
    assert stepper.enabled == {"failure": 100, "service": math.inf}
    assert stepper.fire("service")[0][:2] == (60, "service")
    with pytest.raises(guardsim.UsageError, match="needs `working`"):
        stepper.fire("service")
    assert [stepper.step()[0][:2] for _ in range(2)] == [(65, "restart"), (165, "failure")]
    assert stepper.step(until=167) == [] and stepper.date == 167
    with pytest.raises(guardsim.UsageError):
        stepper.advance(100)
    stepper.restart(2)
    assert stepper.date == 0 and stepper.state["working"]
