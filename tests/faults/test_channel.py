"""Each kind of fault does to messages what was asked, at the rate that was asked."""

import re
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fleet_wire.faults.channel import Channel, garble
from fleet_wire.faults.model import Fault
from fleet_wire.protocol.messages import Command, decode
from fleet_wire.protocol.tables import Commands, Roster

IDS = [f"load-{number}" for number in range(1000)]
FLEET = Roster.of(IDS)


def transmit(*faults, rounds=100, round_s=60.0, roster=FLEET, direction="commands", seed=1):
    """What goes on the wire in each round, when every load is sent a message in every round."""
    channel, count = Channel(direction, Commands.from_rows([]), seed, round_s), len(roster)
    checked = [Fault(**fault) for fault in faults]
    return [
        channel.send(
            t, Commands(np.arange(count), np.full(count, t), np.ones(count, dtype=bool)), roster, checked
        )
        for t in range(1, rounds + 1)
    ]


def copies(*faults, roster=FLEET, **keys):
    """How many messages land intact, by round and load."""
    wire = transmit(*faults, roster=roster, **keys)
    return np.array([np.bincount(sent.intact.load, minlength=len(roster)) for sent in wire])


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


@pytest.mark.parametrize("rate", [0.0, 0.01, 0.3, 0.9, 1.0])
def test_drops_come_at_their_rate(rate):
    lost = copies({"kind": "drop", "rate": rate}) == 0
    assert lost.mean() == pytest.approx(rate, abs=4 * np.sqrt(rate * (1 - rate) / lost.size))


def test_drops_are_independent_between_rounds_loads_directions_and_seeds():
    drop = {"kind": "drop", "rate": 0.3}
    heard = copies(drop)
    pairs = [
        (heard[1:], heard[:-1]),
        (heard[:, 1:], heard[:, :-1]),
        (heard, copies(drop, direction="reports")),
        (heard, copies(drop, seed=2)),
    ]
    assert max(abs(correlation(*pair)) for pair in pairs) < 4 / np.sqrt(heard.size)


def test_two_faults_of_one_kind_compound():
    drop = {"kind": "drop", "rate": 0.5}
    assert copies(drop, drop).mean() == pytest.approx(0.25, abs=0.006)


@pytest.mark.parametrize(("rate", "burst_rounds"), [(0.1, 5), (0.5, 2), (0.3, 1), (0.8, 10)])
def test_bursts_have_their_mean_loss_and_length_from_the_first_round(rate, burst_rounds):
    lost = copies({"kind": "burst", "rate": rate, "burst_rounds": burst_rounds}, rounds=400) == 0
    bursts_ended = np.count_nonzero(lost[:-1] & ~lost[1:])
    assert lost.mean() == pytest.approx(rate, abs=0.006)
    assert lost[0].mean() == pytest.approx(rate, abs=0.06)
    assert lost[:-1].sum() / bursts_ended == pytest.approx(burst_rounds, rel=0.04)


def test_a_delay_with_jitter_spreads_messages_over_its_range_and_reorders_them():
    wire = transmit({"kind": "delay", "delay_s": 18, "jitter_s": 3}, round_s=2.0)
    late = np.concatenate([t - sent.intact.round for t, sent in enumerate(wire, 1) if t > 10])
    # 15 to 21 s, in rounds of 2 s: half of round 7, all of 8 and 9, and half of 10.
    assert np.bincount(late) / len(late) == pytest.approx([0] * 7 + [1 / 6, 1 / 3, 1 / 3, 1 / 6], abs=0.007)
    first_load = np.concatenate([sent.intact.round[sent.intact.load == 0] for sent in wire])
    assert (np.diff(first_load) < 0).any()
    assert sorted(first_load)[:90] == list(range(1, 91))


@pytest.mark.parametrize(("delay_s", "rounds_late"), [(59, 0), (60, 1), (150, 2)])
def test_a_message_lands_in_the_round_in_which_its_delay_ends(delay_s, rounds_late):
    last = transmit({"kind": "delay", "delay_s": delay_s}, rounds=5)[-1]
    assert set(last.intact.round) == {5 - rounds_late}
    assert last.tally.in_flight == 1000 * rounds_late


def test_duplicates_come_at_their_rate():
    heard = copies({"kind": "duplicate", "rate": 0.2})
    assert set(heard.ravel()) == {1, 2}
    assert heard.mean() == pytest.approx(1.2, abs=0.005)


def test_corruption_comes_at_its_rate_and_leaves_nothing_that_parses():
    wire = transmit({"kind": "corrupt", "rate": 0.1})
    assert np.mean([len(sent.corrupted) for sent in wire]) == pytest.approx(100, abs=4)
    assert all(sorted([*sent.intact.load, *sent.corrupted.load]) == list(range(1000)) for sent in wire)
    payload = b'{"round": 12, "on": true}'
    assert decode(Command, payload) is not None
    assert decode(Command, garble(payload)) is None


def test_a_partition_cuts_the_same_share_of_loads_throughout_its_window():
    cut = copies({"kind": "partition", "loads": 0.4, "start_s": "2min", "end_s": "5min"}, rounds=7) == 0
    assert cut.any(axis=1).tolist() == [False, False, True, True, True, False, False]
    assert (cut[2:5] == cut[2]).all()
    assert cut[2].mean() == pytest.approx(0.4, abs=0.06)


def test_a_cut_also_drops_what_would_land_during_it():
    faults = {"kind": "delay", "delay_s": 120}, {"kind": "partition", "start_s": 180, "end_s": 240}
    assert [set(sent.intact.round) for sent in transmit(*faults, rounds=7)[2:]] == [
        {1},
        set(),
        {3},
        set(),
        {5},
    ]


def test_a_fault_keeps_to_its_listed_loads_and_its_direction():
    fault = {"kind": "partition", "loads": [3, "load-7"], "direction": "reports"}
    assert np.flatnonzero(copies(fault, rounds=1, direction="reports")[0] == 0).tolist() == [3, 7]
    assert copies(fault, rounds=1, direction="commands").all()


def test_a_fault_per_hub_takes_a_hubs_loads_together():
    hubs = Roster.join([Roster.of(IDS[at : at + 10], f"hub-{at // 10}") for at in range(0, 1000, 10)])
    heard = copies({"kind": "drop", "rate": 0.3, "per": "hub"}, roster=hubs).reshape(100, 100, 10)
    assert (heard == heard[:, :, :1]).all()
    assert heard.mean() == pytest.approx(0.7, abs=0.02)


_WHERE = {
    "loads": st.floats(0, 1),
    "start_s": st.integers(0, 300),
    "end_s": st.none() | st.integers(301, 900),
}
_SHAPES = [
    {"kind": st.sampled_from(["drop", "duplicate", "corrupt"]), "rate": st.floats(0, 1)},
    {"kind": st.just("burst"), "rate": st.floats(0, 0.5), "burst_rounds": st.floats(1, 9)},
    {"kind": st.just("delay"), "delay_s": st.floats(100, 300), "jitter_s": st.floats(0, 100)},
    {"kind": st.sampled_from(["partition", "reboot"])},
]
any_faults = st.lists(st.one_of([st.fixed_dictionaries(shape | _WHERE) for shape in _SHAPES]), max_size=5)


@given(faults=any_faults)
def test_every_message_meets_one_fate(faults):
    wire = transmit(*faults, rounds=15, roster=Roster.of(IDS[:30]))
    landed = {row for sent in wire for row in sent.intact.rows()}
    spoilt = [row for sent in wire for row in sent.corrupted.rows()]
    dropped = sum(sent.tally.dropped for sent in wire)
    assert not landed.intersection(spoilt)
    assert len(landed) + len(spoilt) + dropped + wire[-1].tally.in_flight == 15 * 30


@given(faults=any_faults, split=st.integers(1, 29))
def test_fates_do_not_depend_on_how_the_fleet_is_spread_over_processes(faults, split):
    def landings(ids):
        wire = transmit(*faults, rounds=15, roster=Roster.of(ids))
        return Counter((t, ids[row[0]], row[1]) for t, sent in enumerate(wire) for row in sent.intact.rows())

    assert landings(IDS[:30]) == landings(IDS[:split]) + landings(IDS[split:30])


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"kind": "drop"}, "needs rate"),
        ({"kind": "partition", "rate": 0.5}, "takes no rate"),
        ({"kind": "burst", "rate": 0.9, "burst_rounds": 2}, "lengthen them"),
        ({"kind": "delay", "delay_s": 2, "jitter_s": 3}, "must not exceed"),
        ({"kind": "outage", "loads": 0.5}, "use a partition"),
        ({"kind": "reboot", "start_s": 60, "end_s": 60}, "after start_s"),
        ({"kind": "partition", "loads": 40}, "a share from 0 to 1"),
    ],
)
def test_a_fault_that_makes_no_sense_is_refused(fault, cause):
    with pytest.raises(ValueError, match=re.escape(cause)):
        Fault(**fault)
