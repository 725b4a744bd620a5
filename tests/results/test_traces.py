"""traces.csv holds each load's true power, for as many loads as are asked for."""

import numpy as np
import pytest

import thermofleet
from fleet_core.settings import MAX_LOADS
from fleet_wire.protocol.tally import Tally
from fleet_wire.rig.messages import MAX_RIG_PAYLOAD_BYTES
from fleet_wire.rig.metering import MOST_TRACED_A_HOST, Reading
from thermofleet.experiment.planning import plan_run

ALL = {"run.traced_loads": "all"}


def test_the_traces_add_up_to_the_fleets_power_where_ratings_do_not():
    result = thermofleet.simulate("winter", ALL | {"fleet.agents": 80, "run.rounds": 60})
    traces = result.traces.join(result.loads.set_index("load").rated_kw, on="load")

    assert list(result.traces) == ["round", "load", "temp_c", "on", "state", "power_kw"]
    summed_kw = traces.groupby("round").power_kw.sum()
    np.testing.assert_allclose(summed_kw, result.rounds.power_kw, rtol=0, atol=80e-6)
    assert (traces.on * traces.rated_kw - traces.power_kw).abs().sum() > 0.02 * summed_kw.sum()


def test_all_of_a_large_fleet_is_traced_and_replays(tmp_path):
    result = thermofleet.simulate("paper", ALL | {"fleet.agents": 10_001, "run.rounds": 2}, out=tmp_path)

    assert result.traces.load.nunique() == len(result.loads) == 10_001
    assert thermofleet.simulate(tmp_path).traces.equals(result.traces)


@pytest.mark.slow
def test_the_traces_over_mqtt_are_those_in_memory(processes, tmp_path):
    out = tmp_path / "run"
    flags = ["--agents=90", "--rounds=10", "--processes=2", "--set=run.traced_loads=all"]
    processes.run("run", "winter", *flags, "--out", out)
    in_memory = thermofleet.simulate(out, out=out.with_name("memory"))

    assert len(in_memory.traces) == 900
    assert (out / "traces.csv").read_text() == (in_memory.folder / "traces.csv").read_text()


@pytest.mark.slow
def test_a_process_with_too_many_loads_to_trace_says_so(processes):
    flags = [
        f"--agents={MOST_TRACED_A_HOST + 1}",
        "--hub-size=5000",
        "--processes=1",
        "--set=run.traced_loads=all",
    ]
    assert "share the fleet among more processes" in processes.refusal("run", *flags, status=1)


def test_the_most_traces_of_a_host_leave_a_megabyte_of_its_message_free():
    longest = {"traced": MAX_LOADS - 1, "traced_temp_c": -100.1234, "traced_power_kw": 999.123456}
    lists = {name: [value] * MOST_TRACED_A_HOST for name, value in longest.items()}
    reading = Reading.model_construct(**lists, commands=Tally(), reports=Tally())
    Reading.model_rebuild()

    assert len(reading.model_dump_json()) < MAX_RIG_PAYLOAD_BYTES - 1_000_000


def test_a_large_table_brings_a_warning_and_a_huge_one_is_refused(caplog):
    plan_run("paper", ALL | {"run.rounds": 20_000}, None)
    assert "tracing" not in caplog.text
    plan_run("paper", ALL | {"run.rounds": 30_000}, None)
    assert "tracing 1,000 loads makes 30,000,000 rows" in caplog.text
    with pytest.raises(thermofleet.BadInputError, match=r"2,000,000,000 rows.*lower run\.traced_loads"):
        plan_run("paper", ALL | {"fleet.agents": 20_000, "run.rounds": 100_000}, None)


@pytest.mark.parametrize("wrong", ["every", -1, 1.5, True])
def test_a_wrong_count_names_both_forms(wrong):
    with pytest.raises(thermofleet.BadInputError, match=r'run\.traced_loads is .* whole number .* or "all"'):
        thermofleet.simulate("paper", {"run.traced_loads": wrong})
