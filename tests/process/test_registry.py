import pytest

from aggregator.service.registry import NO_RIG, Announcement, Registry
from fleet_wire.protocol.messages import HubInfo, Info
from fleet_wire.protocol.tables import Roster
from tests.support.fake_wire import INFO


def agent(name, number=None, **changes):
    return Announcement.of(f"agents/{name}", Info(**INFO | changes, rig_number=number))


def hub(name, ids, number=None):
    columns = {field: [value] * len(ids) for field, value in INFO.items()}
    return Announcement.of(f"hubs/{name}", HubInfo(ids=list(ids), **columns, rig_number=number))


@pytest.fixture
def registry():
    registry = Registry()
    assert all(map(registry.hear, [agent("mine"), hub("h", "bc", 1), agent("a", 0)]))
    return registry


def admit_all(registry):
    return registry.admit([*registry.waiting_for(range(3)), *registry.waiting_external()], Roster.of([]))


def test_a_slice_is_ready_only_when_all_its_loads_are_heard_of(registry):
    assert [one.device for one in registry.waiting_for(range(3))] == ["agents/a", "hubs/h"]
    assert registry.waiting_for(range(4)) is None
    assert registry.waiting_for(range(2)) is None


def test_loads_get_their_positions_and_keep_them_through_a_checkpoint(registry):
    roster, _, numbers = admit_all(registry)
    assert (roster.ids.tolist(), numbers.tolist()) == (["a", "b", "c", "mine"], [0, 1, 2, NO_RIG])
    resumed = Registry()
    resumed.restore(registry.state())
    assert (resumed.places, resumed.external_loads.tolist()) == (registry.places, [3])
    assert resumed.waiting_for(range(3)) == []


def test_a_repeated_announcement_adds_no_load(registry):
    assert registry.hear(agent("mine"))
    admit_all(registry)
    assert registry.hear(agent("mine", rated_kw=7))
    assert (registry.known_loads, list(registry.revisions)) == (4, [3])


@pytest.mark.parametrize(
    "rival", [agent("a"), hub("h", "bcd", 1), agent("z", 0)], ids=["id", "size", "number"]
)
def test_an_admitted_device_cannot_be_displaced(registry, rival):
    admit_all(registry)
    assert not registry.hear(rival)
    assert (registry.known_loads, registry.revisions) == (4, {})


def test_an_external_hub_cannot_name_a_load_of_another(registry, caplog):
    registry.hear(hub("rival", "ax"))
    assert admit_all(registry)[0].ids.tolist() == ["a", "b", "c", "mine"]
    assert "two devices use the id of hubs/rival" in caplog.text


def test_the_loads_of_a_host_that_is_turned_away_are_forgotten(registry):
    registry.withdraw_emulated()
    assert (registry.known_loads, registry.waiting_for(range(3))) == (1, None)
