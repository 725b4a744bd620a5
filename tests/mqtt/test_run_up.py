"""A run that started from a weather file's earlier hours, across a restart of its aggregator."""

import pytest

import thermofleet
from tests.loads.test_run_up import weather_lines
from tests.support.fleet import wait_for_round
from tests.support.held import HELD


@pytest.mark.slow
def test_a_resumed_run_keeps_the_start_that_its_earlier_hours_gave(processes, broker, out, release, tmp_path):
    weather = tmp_path / "weather.csv"
    weather.write_text("\n".join(weather_lines()))
    scenario = ("summer", "--agents=20", f"--weather={weather}", "--start=07-10T09:00", *HELD)
    host = processes.start("agents", broker.flag, *scenario)
    aggregator = processes.start("aggregator", broker.flag, *scenario, "--out", out)
    wait_for_round(out, after=20)
    aggregator.kill()
    aggregator.wait()
    aggregator = processes.start("aggregator", broker.flag, "--resume", out)
    release()
    aggregator.finish()
    host.finish()
    processes.run("simulate", *scenario, "--out=memory")
    replay = thermofleet.simulate(out, out=tmp_path / "replay").folder
    for folder in (tmp_path / "memory", replay):
        assert (out / "rounds.csv").read_text() == (folder / "rounds.csv").read_text()
