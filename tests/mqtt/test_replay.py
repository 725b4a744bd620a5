"""A run over MQTT writes what `simulate` writes."""

from pathlib import Path

import psutil
import pytest

import thermofleet
from tests.support.fleet import needs_mosquitto, summary_of, wait_for_round

EVERY_FAULT = Path(__file__).parents[2] / "examples" / "every_fault.toml"


def assert_replays(folder):
    memory = thermofleet.simulate(folder, out=folder.with_name("memory"))
    for name in ("rounds.csv", "traces.csv", "loads.csv"):
        assert (folder / name).read_text() == (memory.folder / name).read_text()
    assert summary_of(folder)["messages"] == memory.summary["messages"]
    assert summary_of(folder)["missed_deadlines"] == 0
    return memory.summary


@pytest.mark.slow
@pytest.mark.parametrize("broker_kind", [pytest.param("mosquitto", marks=needs_mosquitto), "embedded"])
@pytest.mark.parametrize("hosts", [1, 2, 7])
def test_any_number_of_processes_on_either_broker(processes, out, broker_kind, hosts):
    flags = ["--agents=40", "--rounds=25", "--seed=7", f"--processes={hosts}", f"--broker={broker_kind}"]
    output = processes.run("run", *flags, "--out", out)
    assert f"on {broker_kind}" in output
    assert (summary_of(out)["transport"], summary_of(out)["broker"]) == ("mqtt", broker_kind)
    assert_replays(out)


def test_another_seed_gives_another_run():
    fleet = {"fleet.agents": 20, "run.rounds": 10}
    first, second = (thermofleet.run("paper", fleet | {"run.seed": seed}) for seed in (1, 2))
    assert first.folder is None
    assert first.rounds.equals(thermofleet.simulate("paper", fleet).rounds)
    assert not first.rounds["power_kw"].equals(second.rounds["power_kw"])


async def test_run_works_where_a_loop_is_running_as_in_a_notebook():
    assert thermofleet.run("paper", {"fleet.agents": 3, "run.rounds": 3}).summary["complete"]


@pytest.mark.slow
def test_a_process_for_each_agent(processes, out):
    run = processes.start("run", "--agents=20", "--processes=20", "--rounds=60", "--out", out)
    wait_for_round(out)
    hosts = [child for child in psutil.Process(run.pid).children() if "agents" in child.cmdline()]
    run.finish()
    assert len(hosts) == 20
    assert_replays(out)


@pytest.mark.parametrize(
    "fleet",
    [
        ["--agents=60"],
        ["--agents=700", "--hub-size=64", "--set=fleet.single_agents=15", "--controller=bogd-plus"],
    ],
    ids=["single agents", "hubs and single agents"],
)
def test_every_kind_of_fault_at_once(processes, out, fleet):
    processes.run("run", EVERY_FAULT, *fleet, "--processes=3", "--out", out)
    summary = assert_replays(out)
    assert summary["lockout_violations"] == 0
    for account in summary["messages"].values():
        assert min(account[fate] for fate in ("delivered", "dropped", "late", "duplicate", "invalid")) > 0
        assert account["lost"] == account["stray"] == 0


def test_a_hub_fails_as_a_whole(tmp_path, out):
    scenario = tmp_path / "hub.toml"
    scenario.write_text('[[faults]]\nkind = "partition"\nper = "hub"\nloads = ["hub-1"]\nstart_s = "5min"\n')
    result = thermofleet.run(scenario, {"fleet.agents": 100, "fleet.hub_size": 30, "run.rounds": 8}, out=out)
    assert result.rounds["reports"].tolist() == [100] * 5 + [70] * 3
    assert_replays(out)


@pytest.mark.slow
def test_a_few_thousand_agents(processes, out):
    processes.run("run", "--agents=3000", "--rounds=5", "--drop=0.3", "--out", out)
    assert_replays(out)
