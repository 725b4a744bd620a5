"""Offsets and opt-outs among real processes, on a real broker."""

import pytest

import thermofleet
from tests.mqtt.test_replay import EVERY_FAULT
from tests.support.fleet import summary_of
from tests.support.held import run_with_kills

SCENARIO = """
[run]
round_s = "60s"
history_s = "2d"

[fleet]
agents = 40
hub_size = 12
single_agents = 4
hub_encoding = "binary"
kind = "air-conditioner"
start = "steady"
step_s = 30
accepts = { offset = 0.8, on-off = 0.2 }
tolerance_c = 2
opt_out_share = 0.4
house = { stock = "metered" }
telemetry = { temp_step_c = 0.5, report_every_s = "5min", report_on_change = true, info = "nameplate" }

[weather]
date = "2025-07-15"
time_of_day_s = "16h"
days = {}

[settlement]
control_share = 0.3
pay_per_kwh = 0.5

[prices]
file = "prices.csv"

[signal]
kind = "none"
baseline_kw = "forecast"
events = [{ start = "07-15T16:10", end = "17:55", notice_s = "5min", reduction_share = 0.5 }]
"""


@pytest.mark.slow
def test_an_aggregator_that_is_killed_within_an_event_loses_nothing(
    processes, broker, out, release, tmp_path
):
    (tmp_path / "prices.csv").write_text("from,price\n00:00,0.1\n17:00,0.4\n")
    faults = EVERY_FAULT.read_text()
    (file := tmp_path / "event.toml").write_text(SCENARIO + faults[faults.index("[[faults]]") :])
    run_with_kills(processes, broker, (file,), out, release, after_rounds=(15, 80))
    memory = thermofleet.simulate(out, out=out.with_name("memory"))
    for name in ("rounds.csv", "traces.csv", "loads.csv"):
        assert (out / name).read_text() == (memory.folder / name).read_text()
    assert summary_of(out)["events"] == memory.summary["events"]
    assert summary_of(out)["events"][0]["opted_out_share"] > 0.2
    for field in ("payment", "energy_cost", "counterfactual_energy_cost"):
        assert summary_of(out)[field] == memory.summary[field] > 0


@pytest.mark.slow
def test_run_refuses_setback_on_switched_loads_in_one_line(processes, out):
    refusal = processes.refusal("run", "peak-event", "--agents=3", "--controller=setback", "--out", out)
    assert "setback sends only offsets, which none of these loads accepts" in refusal
