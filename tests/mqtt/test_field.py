"""`field` under every fault, with real processes on a real broker."""

from pathlib import Path

import pytest

import thermofleet
from tests.mqtt.test_replay import EVERY_FAULT, assert_replays
from tests.support.held import ROUNDS, run_with_kills

pytestmark = pytest.mark.slow

FIELD = Path(thermofleet.__file__).parent / "scenario" / "built_in" / "field.toml"
# Single agents, a hub whose messages are sometimes too long to be read as rows, and a small hub.
FLEET = ("--agents=70", "--hub-size=50", "--set=fleet.single_agents=12")
FLEET += ("--set=run.round_s=20", "--set=fleet.telemetry.temp_noise_c=0.1")


@pytest.fixture
def scenario(tmp_path):
    _, *faults = EVERY_FAULT.read_text().partition("[[faults]]")
    path = tmp_path / "harsh.toml"
    path.write_text(f"{FIELD.read_text()}\n{''.join(faults)}")
    return path


def assert_replays_and_keeps_the_timers(out):
    summary = assert_replays(out)
    assert summary["ideal_assumptions"] == []
    assert summary["starts_per_load_hour"] > 1
    assert summary["lockout_violations"] == summary["min_on_violations"] == 0
    for account in summary["messages"].values():
        assert min(account[fate] for fate in ("delivered", "dropped", "late", "duplicate", "invalid")) > 0
        assert account["lost"] == account["stray"] == 0


def test_run_equals_simulate(processes, scenario, out):
    flags = (f"--rounds={ROUNDS}", "--set=fleet.hub_encoding=binary", "--processes=2")
    processes.run("run", scenario, *FLEET, *flags, "--out", out)
    assert_replays_and_keeps_the_timers(out)


def test_a_killed_aggregator_resumes_and_loses_nothing(processes, broker, scenario, out, release):
    # All eight faults are on from round 91 to round 99.
    run_with_kills(processes, broker, (scenario, *FLEET), out, release, after_rounds=(20, 92))
    assert_replays_and_keeps_the_timers(out)
