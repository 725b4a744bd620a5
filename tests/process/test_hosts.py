from functools import partial

from aggregator.service.hosts import Hosts
from aggregator.service.missing_messages import LossCauses
from fleet_wire.rig.messages import Hello
from load_agent.population import slice_of
from load_agent.settings import FleetSettings


def hello(session, name, own=None):
    rounds = {"oldest_round": 0, "last_round": 0}
    return Hello(session=session, name=name, fleet={}, slice=own, ready=True, following=None, **rounds)


def two_hosts():
    hosts = Hosts(partial(slice_of, FleetSettings(agents=10)), 10, 2, LossCauses())
    for name in "ab":
        hosts.on_hello(hello(name, name), is_ours=False)
    assert hosts.share_out()
    return hosts


def test_a_late_will_does_not_hide_a_host_that_is_back():
    hosts = two_hosts()
    hosts.on_will("a")
    hosts.on_will("b")
    hosts.on_hello(hello("a", "a", (0, 2)), is_ours=True)
    hosts.age(3.0)
    assert list(hosts.present) == ["a"]


def test_a_slice_is_kept_for_its_host_a_while_and_then_goes_to_a_spare():
    hosts = two_hosts()
    hosts.on_hello(hello("spare", "spare"), is_ours=False)
    assert hosts.answers() == {"a": (0, 2), "b": (1, 2), "spare": None}
    hosts.on_will("a")
    hosts.on_will("b")
    hosts.age(3.0)
    hosts.on_hello(hello("b-again", "b"), is_ours=False)
    hosts.share_out()
    assert hosts.answers() == {"b-again": (1, 2)}
    hosts.age(19.0)
    hosts.share_out()
    assert hosts.answers() == {"b-again": (1, 2), "spare": (0, 2)}
