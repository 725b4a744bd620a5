"""With a forecast, nothing that the aggregator has decided depends on the fleet's future or on a twin."""

import numpy as np
import pytest

import thermofleet
from fleet_core.loads.hot_water import HotWaterDraws
from tests.inputs.support import write
from thermofleet.experiment.feed import past
from thermofleet.scores.counterfactual import Counterfactual
from thermofleet.scores.natural_draw import NaturalDraw

ROUND_S, ROUNDS, SO_FAR = 60, 50, 30
RUN = {
    "fleet.agents": 40,
    "run.round_s": ROUND_S,
    "run.rounds": ROUNDS,
    "run.history_s": "2d",
    "run.traced_loads": "all",
    "signal.events": [{"start_s": 1500, "end_s": 2400, "notice_s": 300, "reduction_share": 0.3}],
}
DECIDED = ["baseline_kw", "setpoint_kw", "target_kw", "believed_kw", "power_kw"]


def decided(result, rounds=SO_FAR):
    """What was asked, how many commands were sent, and what each load then did."""
    traces = result.traces[result.traces["round"] <= rounds]
    sent = result.network["commands_sent"][:rounds]
    return result.rounds[DECIDED][:rounds].to_numpy().tolist(), sent.tolist(), traces["on"].tolist()


def with_later_showers(monkeypatch, tmp_path, overrides, changed):
    usual, from_s = HotWaterDraws.__call__, 7 * 3600 + SO_FAR * ROUND_S
    with monkeypatch.context() as patch:
        patch.setattr(past, "_known", {})
        patch.setattr(HotWaterDraws, "__call__", lambda *at: usual(*at) + 0.05 * (changed and at[1] > from_s))
        return thermofleet.simulate(
            "field", overrides | {"fleet.kind": "water-heater", "weather.time_of_day_s": "7h"}
        )


def with_later_heat(monkeypatch, tmp_path, overrides, changed):
    start_s = 3 * 86400
    times_s = range(0, start_s + 3 * 3600, 300)
    temps_c = [
        33 + 4 * np.sin(at_s / 13751) + 8 * (changed and at_s > start_s + SO_FAR * ROUND_S)
        for at_s in times_s
    ]
    text = "time_s,temp_c\n" + "".join(f"{at_s},{c:.2f}\n" for at_s, c in zip(times_s, temps_c, strict=True))
    weather = {"weather.file": str(write(tmp_path, text)), "weather.start": "3d"}
    return thermofleet.simulate("field", overrides | weather)


@pytest.mark.parametrize(("baseline", "foresees"), [("forecast", False), ("natural", True)])
@pytest.mark.parametrize("run", [with_later_showers, with_later_heat])
def test_only_the_oracle_foresees_a_change(monkeypatch, tmp_path, run, baseline, foresees):
    overrides = RUN | {"signal.baseline_kw": baseline}
    usual, changed = (run(monkeypatch, tmp_path, overrides, is_changed) for is_changed in (False, True))
    assert decided(usual, ROUNDS) != decided(changed, ROUNDS)
    assert (decided(usual) != decided(changed)) == foresees


def test_no_twin_reaches_the_aggregator_but_one_measures_the_forecast(monkeypatch):
    monkeypatch.setattr(NaturalDraw, "in_round_kw", lambda *_: pytest.fail("the oracle was asked"))
    results = []
    for twin_kw in (40.0, 80.0):
        monkeypatch.setattr(Counterfactual, "power_kw", lambda *_, twin_kw=twin_kw: twin_kw)
        results.append(result := thermofleet.simulate("field", RUN))
        bias = result.rounds["baseline_kw"].mean() / twin_kw - 1
        assert result.summary["forecast_bias"] == pytest.approx(bias)
        assert result.summary["forecast_error"] == pytest.approx(abs(bias), abs=0.02)
        assert "oracle_baseline" not in result.summary["ideal_assumptions"]
    assert decided(results[0], ROUNDS) == decided(results[1], ROUNDS)


def test_steered_power_never_moves_the_forecast():
    regulation = RUN | {"signal.events": []}
    gentle, hard = (
        thermofleet.simulate("field", regulation | {"signal.capacity_kw": kw}).rounds for kw in (1, 40)
    )
    assert not gentle["power_kw"].equals(hard["power_kw"])
    assert gentle["baseline_kw"].equals(hard["baseline_kw"])
