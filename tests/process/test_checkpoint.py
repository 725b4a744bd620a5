"""A resumed run equals an uninterrupted one, and no state is left out of the checkpoint."""

import asyncio
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import thermofleet
from aggregator import BinaryOGD
from aggregator.compat import checkpoint_format_1
from aggregator.controllers import BUILT_IN
from aggregator.controllers.bogd import Bogd
from aggregator.service.checkpoint import Checkpoint
from aggregator.service.snapshot import Thawer
from fleet_core.stateful import Stateful
from tests.process.test_round_loop import simulated
from tests.stored.release import RELEASE
from tests.support.fake_wire import Fleet, add_device, stop

FAULTS = [{"kind": "burst", "rate": 0.2, "burst_rounds": 2}, {"kind": "delay", "delay_s": 60, "jitter_s": 60}]
RUN = {"fleet.agents": 12, "fleet.hub_size": 6, "run.rounds": 30, "run.round_s": 60, "faults": FAULTS}
CONTROLLERS = [name for name, kind in BUILT_IN.items() if not kind.fractional and kind.sends_only != "offset"]
SCENARIOS = sorted(
    file.stem for file in (Path(thermofleet.__file__).parent / "scenario/built_in").glob("*.toml")
)
# These are set anew in each round, or belong to the process and not to the run.
NOT_STATE = {"_now", "_request", "_began_at", "_thought_s", "_commanded", "_awaited", "inbox", "recorder"}
NOT_STATE |= {"plan", "faults", "_run", "_registry", "_recorder", "is_catching_up", "revisions"}
# And these are worked out from the plan again.
NOT_STATE |= {"_twin", "_split", "_counterfactual", "_true_info", "_estimator"}
NOT_STATE |= {
    "_loads_window",
    "_reports_window",
    "_arrivals_window",
    "_limits",
    "_needed_for",
    "_warned",
    "_written_off",
}


class Learner(thermofleet.Controller):
    def __init__(self):
        self.generator, self.optimiser, self.seen = np.random.default_rng(3), None, {}

    def decide(self, view):
        self.optimiser = self.optimiser or BinaryOGD(len(view.ids), step_scale=1.0, horizon=99)
        self.optimiser.update(self.generator.normal(size=len(view.ids)) + len(self.seen) / 50)
        self.seen[view.round] = Note(view.ambient_c)
        return self.optimiser.decide()


class Note:
    def __init__(self, ambient_c):
        self.ambient_c = ambient_c


def resumed_rounds(wire, path, overrides, scenario="paper"):
    fleet, rounds = Fleet(wire, overrides, scenario), {}

    def keep_rows():
        for row in zip(*(table := fleet.table()).values(), strict=True):
            rounds[row[0]] = dict(zip(table, row, strict=True))

    async def main():
        host, checkpoint = asyncio.create_task(fleet.host()), Checkpoint(fleet.state, path, [])
        for killed_in in (9, 20):
            aggregator = asyncio.create_task(fleet.aggregator(checkpoint=checkpoint))
            await fleet.reach(killed_in)
            await stop(aggregator)
            await asyncio.sleep(1)
            keep_rows()
            fleet.state = fleet.new_state()
            checkpoint = Checkpoint(fleet.state, path, [])
            checkpoint.restore()
        await fleet.aggregator(checkpoint=checkpoint)
        await host
        keep_rows()

    wire.run(main())
    return {heading: [row[heading] for row in rounds.values()] for heading in rounds[1]}


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    return tmp_path / "checkpoint.bin"


@pytest.mark.parametrize("controller", [*CONTROLLERS, f"{__name__}:Learner"])
def test_every_controller_resumes_exactly(wire, path, controller, caplog):
    overrides = RUN | {"controller.name": controller}
    assert resumed_rounds(wire, path, overrides) == simulated(overrides)
    assert "could not restore" not in caplog.text


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_every_scenario_resumes_exactly(wire, path, scenario):
    overrides = RUN | {"fleet.single_agents": 0, "run.round_s": 600 if scenario == "peak-event" else 120}
    assert resumed_rounds(wire, path, overrides, scenario) == simulated(overrides, scenario)


def differences(old, new, name):
    """The attributes in which two objects differ, however deep."""
    if hasattr(old, "restore") and not isinstance(old, Stateful):
        old, new = old.state(), new.state()
    if isinstance(old, list | tuple) and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    old, new = getattr(old, "__dict__", old), getattr(new, "__dict__", new)
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() == new.keys():
        return [
            found
            for key in old.keys() - NOT_STATE
            for found in differences(old[key], new[key], f"{name}.{key}")
        ]
    try:
        np.testing.assert_equal(new, old)
    except (AssertionError, ValueError):
        return [name]
    return []


@pytest.mark.parametrize(
    ("scenario", "controller"), [*(("paper", c) for c in CONTROLLERS), *((s, "bogd") for s in SCENARIOS)]
)
def test_nothing_that_changes_is_left_out(wire, path, scenario, controller):
    fleet, forgotten = (
        Fleet(wire, RUN | {"controller.name": controller, "run.rounds": 10}, scenario, speed=60),
        [],
    )
    add_device(wire, "late", lambda number: 1.5)

    class Checked(Checkpoint):
        def save(self):
            super().save()
            if fleet.state.run.next_round == 9:
                Checkpoint(restored := fleet.new_state(), path, []).restore()
                forgotten.append(differences(fleet.state, restored, "state"))
            return True

    fleet.play(loads=13, checkpoint=Checked(fleet.state, path, []))
    assert forgotten == [[]], "add each to its class's SAVED, or to NOT_STATE if a resumed run can do without"


def test_it_names_no_module_and_no_class_but_the_controllers(wire, path):
    fleet = Fleet(wire, RUN)
    fleet.play(checkpoint=Checkpoint(fleet.state, path, []))
    header = path.read_bytes().partition(b"\n")[0].decode()
    assert '"object"' not in header.partition('["controller"')[0]
    assert not any(f'"{package}.' in header for package in ("aggregator", "fleet_wire", "thermofleet"))


def test_the_tables_reach_the_disk_before_the_checkpoint_that_counts_on_them(wire, tmp_path, monkeypatch):
    table, path, synced = tmp_path / "rounds.csv", tmp_path / "checkpoint.bin", []
    table.write_text("round\n")
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    Checkpoint(Fleet(wire, RUN).state, path, [table]).save()
    assert synced == [file.stat().st_ino for file in (table, path, tmp_path)]


@pytest.mark.parametrize(("power_cut", "next_round"), [(False, 3), (True, 1)])
def test_a_slow_disk_is_synced_less_often(wire, path, monkeypatch, power_cut, next_round):
    monkeypatch.setattr(os, "fsync", lambda descriptor: wire.stall(0.05))
    fleet = Fleet(wire, RUN)
    checkpoint, synced = Checkpoint(fleet.state, path, []), []
    for fleet.state.run.next_round in (1, 2, 3):
        synced.append(checkpoint.save())
    assert synced == [True, False, False]
    if power_cut:
        next(path.parent.glob(".*unsynced")).write_bytes(b"")
    Checkpoint(restored := fleet.new_state(), path, []).restore()
    assert restored.run.next_round == next_round


def test_a_table_that_a_controller_kept_gains_the_newer_columns():
    stored = Thawer((RELEASE / "unfinished" / "bogd" / "checkpoint.bin").read_bytes(), [])
    reports = stored.value(dict(stored.root[1])["engine"][2]["belief"][2]["newest"])
    assert np.array_equal(
        reports.power_kw(), reports.on * np.maximum(reports.controllable_kw, reports.override_kw)
    )


def test_a_run_does_not_resume_beside_agents_of_another_version(wire, monkeypatch):
    monkeypatch.setattr("load_agent.host.RIG_VERSION", 1)
    stored = RELEASE / "unfinished" / "bogd"
    fleet = Fleet(wire, {}, stored, speed=60)
    fleet.state.restore(
        checkpoint_format_1.read(Thawer((stored / "checkpoint.bin").read_bytes(), []), Bogd()) | {"speed": 60}
    )
    with pytest.raises(thermofleet.RunFailedError, match="another version"):
        fleet.play()
    assert fleet.table()["round"] == []


def test_a_newer_format_is_refused(wire, path):
    checkpoint = Checkpoint(Fleet(wire, RUN).state, path, [])
    checkpoint.save()
    path.write_bytes(path.read_bytes().replace(b'["format", 2]', b'["format", 3]'))
    with pytest.raises(thermofleet.BadInputError, match="newer version"):
        checkpoint.restore()


@pytest.mark.parametrize("has_changed", [False, True])
def test_a_released_controller_starts_afresh_only_if_it_has_changed(wire, path, caplog, has_changed):
    stored = RELEASE / "unfinished" / "bogd"
    shutil.copy(stored / "checkpoint.bin", path)
    state = Fleet(wire, {}, stored).state
    if has_changed:
        state.run.engine.controller.new_attribute = 0
    Checkpoint(state, path, []).restore()
    assert state.run.next_round == 23
    assert state.run.engine.controller.optimiser.round == (1 if has_changed else 23)
    assert ("afresh" in caplog.text) == has_changed
