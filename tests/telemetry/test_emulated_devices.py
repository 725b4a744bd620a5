"""What emulated devices say under `[fleet.telemetry]`, and what stays true all the same."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import thermofleet
from fleet_core.draws import keys_of
from fleet_core.errors import BadInputError
from load_agent.population import fingerprint, populate
from load_agent.settings import FleetSettings
from load_agent.telemetry import ReportSchedule, TelemetrySettings
from thermofleet import Simulation

HOUSES = {"fleet.agents": 60, "run.round_s": 20, "run.duration_s": 1800, "controller.name": "thermostat"}
HOUSES |= {"controller.governor": False, "signal.baseline_kw": 100}


def telemetry(**keys):
    return {f"fleet.telemetry.{key}": value for key, value in keys.items()}


def heard(overrides):
    """Each round's reports, with every load's true temperature, state and running power."""
    simulation = Simulation("summer", HOUSES | overrides)
    loads = simulation._emulator.loads
    while not simulation.done:
        simulation.step()
        yield simulation.view.arrivals, loads.temp_c, loads.on, loads.groups[0].model.running_kw


def test_temperatures_come_in_steps():
    for reports, true_c, *_ in heard(telemetry(temp_step_c=0.5)):
        assert (reports.temp_c % 0.5 == 0).all()
        assert np.abs(reports.temp_c - true_c).max() <= 0.25


def test_noise_has_the_given_size():
    errors_c = np.array(
        [reports.temp_c - true_c for reports, true_c, *_ in heard(telemetry(temp_noise_c=0.2))]
    )
    assert (errors_c.mean(), errors_c.std()) == pytest.approx((0, 0.2), abs=0.01)


def test_each_load_reports_once_a_period_and_not_all_together():
    rounds = [reports.load.tolist() for reports, *_ in heard(telemetry(report_every_s=300))]
    assert len(rounds[0]) == 60
    assert max(map(len, rounds[1:])) < 15
    for first in (1, 20, 70):
        assert sorted(load for loads in rounds[first : first + 15] for load in loads) == list(range(60))


def test_reports_on_change_keep_every_state_known():
    known, count = np.zeros(60, dtype=bool), 0
    for reports, _, on, _ in heard(telemetry(report_every_s=3600, report_on_change=True)):
        known[reports.load] = reports.on
        count += len(reports)
        assert (known == on).all()
    assert 120 < count < 600


@settings(max_examples=40)
@given(
    period=st.integers(2, 30), repeats=st.integers(0, 3), event=st.integers(10, 30), seed=st.integers(0, 9)
)
def test_a_schedule_repeats_news_and_is_silent_in_a_reboot(period, repeats, event, seed):
    """The three loads switch, reboot and get a command in the round `event`."""
    keys = {"report_on_change": True, "report_repeats": repeats, "report_on_command": True}
    schedule = ReportSchedule(TelemetrySettings(report_every_s=2 * period, **keys), keys_of("abc"), seed, 2.0)
    sent = np.zeros((3, 100), dtype=bool)
    for number in range(1, 100):
        switched, down, commanded = np.eye(3, dtype=bool) & (number == event)
        sent[schedule.due(number, switched, commanded, down if down.any() else None), number] = True
    later = np.array([0, 1, 3, 7][: repeats + 1])
    for load, extra in enumerate([event + later, event + 1 + later, [event]]):
        periodic = range(np.flatnonzero(sent[load])[-1] % period or period, 100, period)
        wanted = {*(1 + later), *extra, *periodic} - ({event} if load == 1 else set())
        assert set(np.flatnonzero(sent[load])) == wanted


@pytest.mark.parametrize("kind", ["paper", "air-conditioner", "heat-pump", "water-heater"])
def test_a_nameplate_tells_no_more_than_the_rounded_rating(kind):
    fleet = FleetSettings(agents=300, kind=kind, telemetry={"info": "nameplate"})
    typical_by_rating = {}
    for seed in (1, 2):
        population = populate(fleet, seed, range(300))
        info, true = population.info, population.parameters
        assert np.abs(info.rated_kw - true.rated_kw).max() <= 0.25
        assert (info.rated_kw[info.rated_kw >= 1] % 0.5 == 0).all()
        assert (info.backup_kw % 0.5 == 0).all()
        assert not info.has_exact_model().any()
        for name in ("min_c", "max_c", "lockout_s", "min_on_s"):
            assert (getattr(info, name) == getattr(true, name)).all()
        for resistance, capacitance, rated_kw, cop, *_ in info.rows():
            typical = (resistance, capacitance, cop)
            assert typical_by_rating.setdefault(rated_kw, typical) == typical
        assert np.median(info.time_constant_h() / true.time_constant_h()) == pytest.approx(1, abs=0.25)


def test_an_idle_unit_reports_the_power_of_its_last_run():
    warming = telemetry(info="nameplate") | {"weather.swing_c": 8, "weather.time_of_day_s": "9h"}
    last_kw = Simulation("summer", HOUSES | warming).view.loads.rated_kw.copy()
    outdated = 0
    for reports, _, _, true_kw in heard(warming):
        last_kw = np.where(reports.mean_kw > 0, true_kw, last_kw)
        said_kw = reports.controllable_kw + reports.override_kw
        assert said_kw[said_kw > 0] == pytest.approx(last_kw[said_kw > 0], abs=1e-4)
        outdated += np.count_nonzero((said_kw > 0) & (np.abs(said_kw - true_kw) > 1e-3))
    assert outdated > 100


class Alternating(thermofleet.Controller):
    def decide(self, view):
        on = (np.arange(len(view.ids)) + view.round // 9) % 2 == 0
        return thermofleet.Decision(on, relaxed=np.full(len(on), 0.5))


@pytest.mark.parametrize("scenario", ["regulation", "neighbourhood"])
def test_scores_and_the_oracle_keep_to_the_truth(scenario):
    run = {"fleet.agents": 30, "run.round_s": 30, "run.duration_s": 900, "controller.governor": False}
    real = telemetry(temp_step_c=1, temp_noise_c=0.3, report_every_s=300, info="nameplate")
    ideal, coarse = (
        thermofleet.simulate(scenario, run | more, controller=Alternating()) for more in ({}, real)
    )
    for column in ("setpoint_kw", "power_kw", "relaxed_kw", "mean_discomfort_c", "starts"):
        assert coarse.rounds[column].tolist() == ideal.rounds[column].tolist()
    assert coarse.traces.equals(ideal.traces)
    assert coarse.loads.equals(ideal.loads)


def test_agents_with_other_telemetry_are_another_fleet():
    ideal = fingerprint(FleetSettings(), 1, None)
    coarse = fingerprint(FleetSettings(telemetry={"temp_step_c": 0.5}), 1, None)
    assert coarse == ideal | {"fleet.telemetry.temp_step_c": 0.5}


@pytest.mark.parametrize(
    ("key", "value"),
    [("temp_step_c", -1), ("report_every_s", "2d"), ("report_repeats", 9), ("info", "vague")],
)
def test_a_bad_value_is_refused_by_its_key(key, value):
    with pytest.raises(BadInputError, match=f"fleet.telemetry.{key}"):
        Simulation("field", telemetry(**{key: value}))


def test_announced_silence_is_not_loss(tmp_path, caplog):
    """The one load that is cut off after round 1 may be silent for 10 rounds, and is written off 5 later."""
    faults = [{"kind": "partition", "loads": [1], "start_s": 60}]
    run = {"fleet.agents": 20, "run.rounds": 20, "faults": faults} | telemetry(report_every_s=600)
    result = thermofleet.simulate("paper", run, out=tmp_path)
    rounds = result.rounds
    silent = [0] * 11 + [1] * 9
    assert (rounds["loads"] - rounds["reports"] - rounds["quiet"]).tolist() == silent
    assert rounds["written_off"].tolist() == [0] * 16 + [1] * 4
    assert result.summary["messages"]["reports"]["lost"] == result.summary["unmetered_load_rounds"] == 0
    assert not caplog.records
