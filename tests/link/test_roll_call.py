import asyncio

from fleet_wire.mqtt.access import Access, Address
from fleet_wire.mqtt.link import Links
from fleet_wire.protocol.messages import decode
from fleet_wire.rig import roll_call
from fleet_wire.rig.claims import Claimant
from fleet_wire.rig.messages import Claim
from fleet_wire.rig.roll_call import RollCall, calling_the_roll


async def test_a_host_answers_for_its_own_loads_and_keeps_them(broker, monkeypatch):
    monkeypatch.setattr(roll_call, "_PATIENCE_S", 30)
    access = Access(Address.parse(broker.flag.partition("=")[2]))
    links = Links(access)
    topic = links.topics.host_claim
    # It has not settled yet, which is when a claim is weakest.
    rival = Claimant(links, topic, "rival", range(10, 20), RuntimeError("unseated"))
    link = links.open("rival", [topic], None, lambda _, said, __: rival.hear(link, decode(Claim, said)), id)
    try:
        await links.reach_broker(30)
        async with calling_the_roll(access) as call, asyncio.timeout(30):
            while not call._claimed:  # noqa: ASYNC110
                await asyncio.sleep(0.01)
        links.check()
    finally:
        await links.close()
    assert [call.quiet_s(range(*ends)) > 0 for ends in ((0, 10), (0, 11), (19, 30), (20, 30))] == [1, 0, 0, 1]


async def test_time_without_a_broker_is_not_quiet(unused_tcp_port):
    async with calling_the_roll(Access(Address.parse(f"mqtt://127.0.0.1:{unused_tcp_port}"))) as call:
        await asyncio.sleep(0)
    assert call.quiet_s(range(10)) == 0


def test_garbage_claims_nothing():
    call = RollCall()
    call.listened_s = 1.0
    for payload in (b"", b"\xff", b"[]", b"{}", b'{"since": 1, "first": 0.5, "stop": "9"}', b"[" * 100_000):
        call.hear(payload)
    assert call.quiet_s(range(10)) == 1.0
