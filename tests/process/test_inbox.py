from hypothesis import given
from hypothesis import strategies as st

from fleet_wire.protocol.inbox import Expected, Inbox
from fleet_wire.protocol.tables import Commands


def inbox_with(*messages):
    inbox, wakes = Inbox(Commands.from_rows), []
    inbox.wake = lambda: wakes.append(inbox.size)
    for load, number in messages:
        inbox.add_row(number, (load, number, 1))
    return inbox, wakes


def test_it_wakes_its_owner_once_when_enough_has_come():
    inbox, wakes = inbox_with((0, 5))
    assert not inbox.holds(5, Expected(current=4, corrupted=1))
    inbox.add_batch(5, Commands.from_rows([(1, 5, 1), (2, 5, 0)]))
    inbox.discard("topic")
    assert wakes == []
    inbox.add_row(5, (3, 5, 1))
    inbox.discard("topic")
    assert wakes == [4]
    assert inbox.holds(5, Expected(current=4, corrupted=1))


def test_a_message_of_another_round_does_not_stand_in():
    inbox, _ = inbox_with((0, 4), (0, 6))
    assert not inbox.holds(5, Expected(current=1))
    assert inbox.holds(5, Expected(older=1))


def test_garbage_copies_and_stale_messages_are_no_progress():
    inbox, _ = inbox_with((0, 5), (0, 5), (1, 3), (2, 4), (3, 6))
    inbox.discard("topic")
    assert inbox.progress(5, Expected(current=9, corrupted=1)) == 1
    assert inbox.progress(5, Expected(current=9, older=1)) == 2


def test_garbage_takes_no_room_and_cannot_flood_the_log(caplog):
    inbox, _ = inbox_with()
    for _ in range(999):
        inbox.discard("topic")
        assert inbox.size == 0
        assert inbox.take(1)[1] == 1
    assert len(caplog.records) == 3


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(1, 6))))
def test_each_message_is_taken_once_and_not_before_its_round(messages):
    inbox, _ = inbox_with(*messages)
    for first, last in ((1, 2), (3, 3), (4, 6)):
        taken = [row[:2] for row in inbox.take(last)[0].rows()]
        assert sorted(taken) == sorted(one for one in messages if first <= one[1] <= last)
    assert inbox.size == 0
