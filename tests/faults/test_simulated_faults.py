"""Faults in a whole run in memory: what the fleet draws, what the aggregator believes, and the accounts."""

import numpy as np
import pytest

import thermofleet

SMALL = {"fleet.agents": 200, "run.rounds": 100}
MESSAGES = 200 * 100
FATES = ("delivered", "late", "dropped", "invalid", "in_flight")
TRUTH = ["power_kw", "uncontrolled_kw", "available", "starts", "mean_offset_c"]


def simulate(*faults, **keys):
    return thermofleet.simulate("paper", SMALL | {"faults": list(faults)} | keys)


def shares(account):
    return {fate: count / account["sent"] for fate, count in account.items() if count and fate != "sent"}


@pytest.fixture(scope="module")
def clean():
    return simulate()


@pytest.fixture(scope="module")
def thermostats():
    return simulate(**{"controller.name": "thermostat"})


def test_on_a_clean_network_all_arrives_and_the_belief_is_true(clean):
    for account in clean.summary["messages"].values():
        assert (account["sent"], shares(account)) == (MESSAGES, {"delivered": 1.0})
    assert clean.rounds.believed_kw.tolist() == pytest.approx(clean.rounds.power_kw.tolist())


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({"kind": "drop", "rate": 0.3}, {"delivered": 0.7, "dropped": 0.3}),
        ({"kind": "burst", "rate": 0.2, "burst_rounds": 2}, {"delivered": 0.8, "dropped": 0.2}),
        ({"kind": "corrupt", "rate": 0.1}, {"delivered": 0.9, "invalid": 0.1}),
        ({"kind": "duplicate", "rate": 0.25}, {"delivered": 1.0, "duplicate": 0.25}),
        ({"kind": "delay", "delay_s": 180}, {"late": 0.97, "in_flight": 0.03}),
        (
            {"kind": "partition", "loads": list(range(50)), "start_s": 3000},
            {"delivered": 0.875, "dropped": 0.125},
        ),
    ],
    ids=lambda value: value.get("kind", ""),
)
def test_the_accounts_show_each_fault_at_its_rate(fault, expected):
    for account in simulate(fault).summary["messages"].values():
        assert shares(account) == pytest.approx(expected, abs=0.014)
        assert sum(account[fate] for fate in FATES) == account["sent"] == MESSAGES


def test_with_every_message_dropped_the_fleet_draws_what_thermostats_draw(clean, thermostats):
    deaf = simulate(drop=1)
    assert deaf.rounds[TRUTH].equals(thermostats.rounds[TRUTH])
    assert not clean.rounds[TRUTH].equals(thermostats.rounds[TRUTH])
    assert deaf.summary["rmse_kw"] == thermostats.summary["rmse_kw"]
    assert not deaf.rounds.believed_kw.any()


@pytest.mark.parametrize(
    "fault", [{"kind": "corrupt", "rate": 1}, {"kind": "delay", "delay_s": 120}], ids=["corrupt", "stale"]
)
def test_corrupt_and_stale_commands_are_never_obeyed(fault, thermostats):
    assert simulate(fault | {"direction": "commands"}).rounds[TRUTH].equals(thermostats.rounds[TRUTH])


@pytest.mark.parametrize("fault", [{"kind": "duplicate", "rate": 0.5}, {"kind": "drop", "rate": 0}])
def test_duplicates_and_idle_faults_change_nothing(fault, clean):
    assert simulate(fault).rounds.equals(clean.rounds)


def test_a_dropped_report_misleads_the_aggregator_but_not_the_score(thermostats):
    blind = simulate(
        {"kind": "drop", "rate": 0.5, "direction": "reports"}, **{"controller.name": "thermostat"}
    )
    assert blind.summary["rmse_kw"] == thermostats.summary["rmse_kw"]
    assert abs(blind.rounds.believed_kw - blind.rounds.power_kw).mean() > 10
    assert blind.rounds.reports.mean() == pytest.approx(100, abs=3)


def test_partitioned_loads_are_written_off_after_five_minutes_and_taken_back():
    rounds = simulate({"kind": "partition", "loads": list(range(30)), "start_s": 600, "end_s": 1200}).rounds
    assert rounds.reports.tolist() == [200] * 10 + [170] * 10 + [200] * 80
    assert rounds.written_off.tolist() == [0] * 15 + [30] * 5 + [0] * 80


def test_rebooting_loads_draw_nothing_and_come_back_locked_out(clean):
    result = simulate({"kind": "reboot", "start_s": 3000, "end_s": 3060})
    down, back = result.rounds.iloc[50], result.rounds.iloc[51]
    assert (down.rebooting, down.power_kw, down.reports) == (200, 0, 0)
    assert back.locked_out >= clean.rounds.running[49] > 0
    assert result.summary["lockout_violations"] == 0


def test_in_an_outage_no_command_leaves_and_the_loads_go_on_as_thermostats(thermostats):
    result = simulate({"kind": "outage", "end_s": 1800})
    assert result.rounds[TRUTH][:30].equals(thermostats.rounds[TRUTH][:30])
    assert (result.rounds.power_kw[30:] != thermostats.rounds.power_kw[30:]).all()
    assert result.summary["messages"]["commands"]["sent"] == 200 * 70
    assert result.summary["messages"]["reports"]["dropped"] == 200 * 30


def test_faults_replay_from_the_seed():
    first, again, other = (thermofleet.simulate("lossy", SMALL | {"run.seed": seed}) for seed in (5, 5, 6))
    assert first.rounds.equals(again.rounds)
    assert first.summary["messages"] == again.summary["messages"] != other.summary["messages"]
    assert not np.array_equal(first.rounds.reports, other.rounds.reports)
