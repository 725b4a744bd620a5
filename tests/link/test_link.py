"""A link against a broker that is slow, silent or strict."""

import asyncio
import re
import socket
import sys
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fleet_core.errors import BadInputError, RunFailedError
from fleet_core.settings import ID_PATTERN
from fleet_wire.mqtt import connection, dialer
from fleet_wire.mqtt.access import Access, Address
from fleet_wire.mqtt.frames import publish_frame
from fleet_wire.mqtt.limits import require_ports
from tests.link.peers import open_link, until

MEGABYTE = bytes(1_000_000)
ADDRESS = Address.parse("mqtt://127.0.0.1")


def explode(*_):
    raise OSError("the disk is full")


async def test_what_a_background_task_raises_is_raised_by_the_next_pause(scripted, links_to):
    async def fail():
        explode()

    links = links_to((await scripted()).url)
    links.start_task(fail())
    with pytest.raises(OSError, match="disk"):
        await links.pause(60)


@pytest.mark.parametrize("callback", ["on_up", "on_message"])
async def test_what_a_callback_raises_is_not_taken_for_a_lost_connection(scripted, links_to, callback):
    broker = await scripted()
    links = links_to(broker.url)
    open_link(links, **{callback: explode})

    def send():
        for client in broker.clients * bool(broker.filters):
            client.write(publish_frame("a", b""))

    with pytest.raises(OSError, match="disk"):
        await until(links, send)


async def test_a_sender_waits_for_a_slow_broker_and_loses_nothing(scripted, links_to):
    broker = await scripted()
    links = links_to(broker.url)
    link, sent = open_link(links), []
    await links.reach_broker(60)

    async def send():
        for _ in range(40):
            link.publish("", MEGABYTE)
            sent.append(True)
            await link.drain()

    broker.reading.clear()
    sender = links.start_task(send())
    for _ in range(500):
        await asyncio.sleep(0)
    assert 0 < len(sent) < 20
    broker.reading.set()
    await until(links, lambda: sender.done() and broker.published_bytes == 40 * (len(MEGABYTE) + 2))
    assert link.ups == 1


async def test_a_broker_that_talks_but_never_reads_is_given_up(scripted, links_to, caplog):
    broker = await scripted()
    links = links_to(broker.url, keepalive_s=1)
    link = open_link(links)
    await links.reach_broker(60)
    broker.reading.clear()
    link.publish("", MEGABYTE * 20)
    sender = links.start_task(link.drain())

    def chatter():
        link.publish("", b"")
        broker.clients[0].write(publish_frame("a", b""))
        return sender.done()

    await until(links, chatter)
    assert "it has read nothing for 1 s" in caplog.text


async def test_unsent_bytes_are_bounded_for_a_sender_that_never_waits(
    scripted, links_to, monkeypatch, caplog
):
    monkeypatch.setattr(connection, "MAX_UNSENT_BYTES", 5_000_000)
    links = links_to((await scripted()).url)
    link = open_link(links)
    await links.reach_broker(60)
    for _ in range(30):
        link.publish("", MEGABYTE)
    await until(links, lambda: link.ups == 2)
    assert "5 MB unread" in caplog.text


async def test_a_subscribe_holds_at_most_eight_filters(scripted, links_to):
    broker, filters = await scripted(), [f"topic/{number}" for number in range(17)]
    links = links_to(broker.url)
    open_link(links, filters=filters)
    await links.reach_broker(60)
    assert broker.filters == [filters[:8], filters[8:16], filters[16:]]


ids = st.from_regex(ID_PATTERN, fullmatch=True)


@given(st.lists(st.tuples(ids, ids | ids.map("hub.{}".format), st.sampled_from(["", "s"])), unique=True))
def test_client_ids_are_distinct_and_within_what_every_broker_accepts(clients):
    found = {
        Access(ADDRESS, fleet, device_key=key).client_id(user, session)
        for fleet, user, session in clients
        for key in (None, "one key", "another")
    }
    assert len(found) == 3 * len(clients)
    assert all(re.fullmatch("[A-Za-z0-9]{1,23}", one) for one in found)


async def test_a_silent_address_of_a_name_does_not_hold_up_the_others(scripted, links_to, monkeypatch):
    broker, lookups = await scripted(), []

    async def look_up(host, port, **_):
        lookups.append(host)
        return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", place) for place in places]

    # A listener whose queue is full ignores callers, as an address behind a firewall does.
    with (
        socket.create_server(("127.0.0.1", 0), backlog=0) as silent,
        socket.create_connection(silent.getsockname()),
    ):
        places = [silent.getsockname(), ("127.0.0.1", broker.port)]
        monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", look_up)
        links = links_to("mqtt://localhost")
        for number in range(5):
            open_link(links, f"agent-{number}")
        await links.reach_broker(3)
        await until(links, lambda: not links.down)
    assert (len(broker.clients), lookups) == (5, ["localhost"])


async def test_a_name_whose_lookup_hangs_is_not_looked_up_again_and_again(monkeypatch):
    lookups, node = [], ADDRESS.nodes[0]

    async def look_up(host, port, **_):
        lookups.append(host)
        await asyncio.Event().wait()

    monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", look_up)
    dialing = dialer.Dialer([node])
    for _ in range(3):
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(dialing.connect(node, asyncio.Protocol(), None), 0.01)
    assert len(lookups) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has more than one loopback address")
async def test_many_connections_on_loopback_come_from_several_addresses(scripted, links_to, monkeypatch):
    monkeypatch.setattr(dialer, "_FROM_THE_USUAL_ADDRESS", 9)
    broker = await scripted()
    links = links_to(broker.url)
    for number in range(50):
        open_link(links, f"agent-{number}")
    await until(links, lambda: not links.down)
    sources = Counter(client.get_extra_info("peername")[0] for client in broker.clients)
    assert sources.pop("127.0.0.1") == 10
    assert len(sources) > 5


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has more than one loopback address")
def test_local_ports_limit_a_fleet_only_beyond_loopback():
    require_ports(200_000, ADDRESS)
    require_ports(70_000, Address.parse(",".join(f"mqtt://node-{number}" for number in range(9))))
    with pytest.raises(RunFailedError, match="local ports"):
        require_ports(70_000, Address.parse("mqtt://node-1"))


async def test_links_spread_evenly_and_move_off_a_node_that_dies(scripted, links_to):
    nodes = [await scripted() for _ in range(3)]
    links = links_to(*(node.url for node in nodes))
    members = [open_link(links, f"agent-{number}") for number in range(30)]
    await until(links, lambda: not links.down)
    assert [len(node.clients) for node in nodes] == [10, 10, 10]

    leads = next(node for node in nodes if node.port == members[0].node.port)
    leads.stop()
    await until(links, lambda: sum(link.ups for link in members) == 40)
    assert [len(node.clients) for node in nodes if node is not leads] == [15, 15]
    logins = [connect for node in nodes for connect in node.connects]
    assert len(set(logins)) == 40, "a link that moves must take another client id"


def test_a_node_that_was_avoided_for_a_while_catches_up():
    nodes = Address.parse("mqtt://a,mqtt://b,mqtt://c").nodes
    dialing = dialer.Dialer(nodes)
    chosen = [dialing.choose(tried=nodes[:1]) for _ in range(20)] + [dialing.choose(()) for _ in range(13)]
    assert Counter(chosen) == dict.fromkeys(nodes, 11)


async def test_a_silent_node_is_left_for_a_live_one(scripted, links_to, monkeypatch):
    monkeypatch.setattr("fleet_wire.mqtt.link._CONNECT_TIMEOUT_S", 1.0)
    silent, live = await scripted(answer=lambda _: b""), await scripted()
    links = links_to(silent.url, live.url)
    for number in range(100):
        open_link(links, f"agent-{number}")
    await until(links, lambda: not links.down)
    assert len(live.clients) == 100
    assert 0 < len(silent.connects) <= 32


async def test_agents_do_not_abandon_their_logins_on_a_cluster_that_is_only_slow(
    scripted, links_to, monkeypatch
):
    nodes = [await scripted() for _ in range(3)]
    links = links_to(*(node.url for node in nodes))
    open_link(links)
    await links.reach_broker(60)
    monkeypatch.setattr("fleet_wire.mqtt.link._NODE_TIMEOUT_S", 0.01)
    for node in nodes:
        node.reading.clear()
        asyncio.get_running_loop().call_later(0.2, node.reading.set)
    for number in range(50):
        open_link(links, f"agent-{number}")
    await until(links, lambda: not links.down)
    assert not links.errors


def test_a_list_of_nodes_is_read_as_people_type_it():
    address = Address.parse(" mqtts://a, mqtts://b:1,mqtts://[::1],mqtts://a:8883, ")
    assert str(address) == "mqtts://a:8883,mqtts://b:1,mqtts://[::1]:8883"
    for urls, cause in [
        ("mqtts://a,mqtt://b", "same scheme"),
        ("mqtt://a,b", "'b' is not an address"),
        ("mqtt://a,,mqtt://b", "'' is not an address"),
        ("mqtt://a mqtt://b", "with commas"),
    ]:
        with pytest.raises(BadInputError, match=cause):
            Address.parse(urls)
