import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fleet_wire.faults.channel import Channel
from fleet_wire.faults.delay_queue import DelayQueue
from fleet_wire.faults.model import Fault
from fleet_wire.protocol.tables import Commands, Roster


def commands(count, round_number):
    return Commands(np.arange(count), np.full(count, round_number), np.ones(count, dtype=bool))


@given(st.lists(st.lists(st.integers(1, 12), max_size=6), max_size=30))
def test_each_message_comes_out_when_due_in_the_order_sent(delays_by_round):
    queue, held = DelayQueue(commands(0, 0)), []
    for now, delays in enumerate(delays_by_round):
        due, _, doubled = queue.pop_due(now)
        assert [row[:2] for row in due.rows()] == [message for message, at in held if at == now]
        assert doubled.tolist() == (due.load == 1).tolist()
        batch = commands(len(delays), now)
        queue.add(batch, now + np.array(delays, dtype=np.int64), batch.load == 1)
        held += [((load, now), now + delay) for load, delay in enumerate(delays)]
        assert len(queue) == sum(at > now for _, at in held)


def test_a_restored_channel_goes_on_as_the_first_does():
    roster = Roster.of([f"load-{number}" for number in range(50)])
    faults = [
        Fault(kind="delay", delay_s=9, jitter_s=8),
        Fault(kind="duplicate", rate=0.3),
        Fault(kind="burst", rate=0.2, burst_rounds=4),
    ]
    first, second = (Channel("commands", commands(0, 0), 1, 1.0) for _ in "ab")

    def landing(channel, rounds):
        return [channel.send(now, commands(50, now), roster, faults).intact.rows() for now in rounds]

    landing(first, range(1, 12))
    second.restore(first.state())
    assert landing(second, range(12, 30)) == landing(first, range(12, 30))
