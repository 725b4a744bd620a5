import asyncio

from fleet_wire.mqtt.access import Access, Address
from fleet_wire.mqtt.link import Links
from fleet_wire.protocol.messages import decode
from fleet_wire.rig import rival_check
from fleet_wire.rig.claims import Claimant
from fleet_wire.rig.messages import Claim
from fleet_wire.rig.rival_check import RivalCheck, checking_for_rivals


async def test_a_host_answers_for_its_own_loads_and_keeps_them(broker, monkeypatch):
    monkeypatch.setattr(rival_check, "_BROKER_TIMEOUT_S", 30)
    access = Access(Address.parse(broker.flag.partition("=")[2]))
    links = Links(access)
    topic = links.topics.host_claim
    # It has not settled yet, which is when a claim is weakest.
    rival = Claimant(links, topic, "rival", range(10, 20), RuntimeError("unseated"))
    link = links.open("rival", [topic], None, lambda _, said, __: rival.hear(link, decode(Claim, said)), id)
    try:
        await links.reach_broker(30)
        async with checking_for_rivals(access) as check, asyncio.timeout(30):
            while not check._claimed:  # noqa: ASYNC110
                await asyncio.sleep(0.01)
        links.check()
    finally:
        await links.close()
    assert [check.quiet_s(range(*ends)) > 0 for ends in ((0, 10), (0, 11), (19, 30), (20, 30))] == [
        1,
        0,
        0,
        1,
    ]


async def test_time_without_a_broker_is_not_quiet(unused_tcp_port):
    async with checking_for_rivals(Access(Address.parse(f"mqtt://127.0.0.1:{unused_tcp_port}"))) as check:
        await asyncio.sleep(0)
    assert check.quiet_s(range(10)) == 0


def test_garbage_claims_nothing():
    check = RivalCheck()
    check.listened_s = 1.0
    for payload in (b"", b"\xff", b"[]", b"{}", b'{"since": 1, "first": 0.5, "stop": "9"}', b"[" * 100_000):
        check.hear(payload)
    assert check.quiet_s(range(10)) == 1.0
