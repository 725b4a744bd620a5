"""`Simulation` by hand, its copies, and controllers given as objects."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import thermofleet
from aggregator.controllers import BUILT_IN
from thermofleet import BadInputError, Controller, RunFailedError, Simulation

EVERY_FAULT = Path(__file__).parents[2] / "examples/every_fault.toml"
SMALL = {"fleet.agents": 30, "run.rounds": 40}


class Threshold(Controller):
    def __init__(self, above_c=0.0):
        self.above_c, self.rounds_learnt = above_c, 0

    def decide(self, view):
        return view.reports.temp_c > view.loads.desired_c + self.above_c

    def learn(self, view):
        self.rounds_learnt += 1


def assert_same(one, other):
    for table in ("rounds", "network", "traces", "loads"):
        left, right = (getattr(result, table).filter(regex="(?<!_ms)$") for result in (one, other))
        pd.testing.assert_frame_equal(left, right, check_exact=True)


def finish(simulation):
    while not simulation.done:
        simulation.step()
    return simulation.result()


@pytest.mark.parametrize("scenario", [EVERY_FAULT, "outage"])
def test_stepping_by_hand_equals_simulate(scenario):
    simulation, rows = Simulation(scenario, {"fleet.agents": 30}), []
    while not simulation.done:
        rows.append(simulation.step(Threshold().decide(simulation.view)))
    whole = thermofleet.simulate(scenario, {"fleet.agents": 30}, controller=Threshold)
    assert_same(simulation.result(), whole)
    assert rows == whole.rounds.to_dict("records")
    assert simulation.result().summary["controller"] == "by hand (given in Python)"


@pytest.mark.parametrize("name", [name for name in BUILT_IN if BUILT_IN[name].sends_only != "offset"])
def test_a_given_controller_learns_from_rounds_stepped_by_hand(name):
    controller = BUILT_IN[name]()
    simulation = Simulation("lossy", SMALL, controller=controller)
    while not simulation.done:
        simulation.step(controller.decide(simulation.view))
    assert_same(simulation.result(), thermofleet.simulate("lossy", {**SMALL, "controller.name": name}))


@pytest.mark.parametrize("name", ["bogd", "bogd-plus"])
@pytest.mark.parametrize("with_files", [False, True])
def test_a_copy_has_the_same_future_and_leaves_the_original_alone(name, with_files, tmp_path):
    overrides = {**SMALL, "controller.name": name}
    simulation = Simulation("lossy", overrides, out=tmp_path if with_files else None)
    for _ in range(15):
        simulation.step()
    assert simulation.view.round == 16
    twin, rebel = simulation.copy(), simulation.copy()
    assert not twin.view.reports.temp_c.flags.writeable
    all_off_kw = [rebel.step(np.zeros(30, dtype=bool))["power_kw"] for _ in range(5)]
    whole = thermofleet.simulate("lossy", overrides)
    assert sum(all_off_kw) < whole.rounds.power_kw[15:20].sum()
    assert_same(finish(twin), whole)
    assert twin.result().folder is None
    assert_same(finish(simulation), whole)


def test_it_writes_no_file_unless_asked(monkeypatch):
    for name in ("mkdir", "touch", "write_bytes"):
        monkeypatch.delattr(Path, name)
    assert len(thermofleet.simulate("paper", SMALL).traces) == 30 * 40


def test_a_result_halfway_stays_as_it_was(tmp_path):
    simulation = Simulation("paper", SMALL, out=tmp_path)
    assert simulation.result().rounds.empty
    simulation.step(None)
    early = simulation.result()
    finish(simulation)
    assert (early.summary["complete"], len(early.network), len(early.traces)) == (False, 1, 30)
    assert '"complete": true' in (tmp_path / "summary.json").read_text()


def test_a_wrong_decision_plays_no_round():
    simulation = Simulation("paper", {**SMALL, "run.rounds": 1})
    for wrong in ([True], "on", np.full(30, 0.5), {"load-1": True}):
        with pytest.raises(BadInputError, match=r"what Controller\.decide returns"):
            simulation.step(wrong)
    assert simulation.step()["round"] == 1
    assert simulation.view.reports.round.tolist() == [1] * 30
    with pytest.raises(BadInputError, match=r"check \.done"):
        simulation.step()


def test_no_round_follows_a_failure():
    simulation = Simulation("paper", SMALL, controller=Threshold("warm"))
    with pytest.raises(RunFailedError, match="failed in round 1"):
        simulation.step()
    with pytest.raises(RunFailedError, match="start a new one"):
        simulation.step(None)


def test_the_tables_in_memory_are_those_on_disk(tmp_path):
    (tmp_path / "fleet.csv").write_text("id,rated_kw\n007,5\nNA,6\n")
    overrides = {"fleet.file": tmp_path / "fleet.csv", "run.rounds": 9, "drop": 0.3}
    kept = thermofleet.simulate("paper", overrides, out=tmp_path / "run")
    assert_same(pickle.loads(pickle.dumps(thermofleet.simulate("paper", overrides))), kept)
    pd.testing.assert_frame_equal(kept.network, pd.read_csv(kept.folder / "network.csv"))
    assert kept.traces.load.tolist()[:2] == ["007", "NA"]


def test_a_folder_names_an_importable_class_and_replays(tmp_path):
    overrides = {**SMALL, "controller.options": {"above_c": 0.2}}
    first = thermofleet.simulate("paper", overrides, controller=Threshold, out=tmp_path)
    assert first.summary["controller"] == f"{__name__}:Threshold"
    assert_same(thermofleet.simulate(tmp_path), first)


def test_a_folder_asks_for_its_instance_again(tmp_path, processes):
    trained = Threshold(0.2)
    first = thermofleet.simulate("paper", SMALL, controller=trained, out=tmp_path)
    assert (first.summary["controller"], trained.rounds_learnt) == ("Threshold (given in Python)", 40)
    with pytest.raises(BadInputError, match="pass it again"):
        thermofleet.simulate(tmp_path)
    assert_same(thermofleet.simulate(tmp_path, controller=trained), first)
    processes.run("report", tmp_path)


def test_a_class_from_a_notebook_runs_over_mqtt_as_in_memory():
    class Local(Threshold):
        pass

    overrides = {"fleet.agents": 5, "run.rounds": 8}
    over_mqtt = thermofleet.run("paper", overrides, controller=Local)
    assert over_mqtt.summary["controller"] == "Local (given in Python)"
    assert_same(over_mqtt, thermofleet.simulate("paper", overrides, controller=Local()))


@pytest.mark.parametrize("wrong", [len, dict, 7])
def test_what_is_no_controller_is_refused(wrong):
    with pytest.raises(BadInputError, match=r"subclass of thermofleet\.Controller"):
        thermofleet.simulate(controller=wrong)


@pytest.mark.parametrize("rounds", [0, 1, 40])
def test_a_notebook_shows_the_scores_and_the_chart(rounds):
    simulation = Simulation("paper", {**SMALL, "name": "<b>mine"})
    for _ in range(rounds):
        simulation.step()
    result = simulation.result()
    html = result._repr_html_()
    assert "&lt;b&gt;mine" in html
    assert ("<img" in html and f"{result.summary['rmse_kw']:,.2f} kW" in html) == (rounds > 0)


def test_a_decision_is_sent_while_nothing_is_asked_and_the_controller_still_rests():
    simulation = thermofleet.Simulation("peak-event", {"fleet.agents": 30})
    off, on, rested = (simulation.copy().step(*given) for given in ([[False] * 30], [[True] * 30], []))
    assert off["released"] == on["released"] == 1
    assert off["power_kw"] < rested["power_kw"] < on["power_kw"]
    assert simulation.step(None) == rested
