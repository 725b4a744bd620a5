"""The OpenADR client against a small server on loopback, whose XML openleadr did not write.

The server holds every message, its own and the client's, to the 2.0b schema.
"""

import asyncio
from collections import defaultdict, deque

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

pytest.importorskip("openleadr")

from openleadr.messaging import validate_xml_schema

from aggregator.dispatch.live.settings import OpenAdrSettings
from aggregator.service.ven import Ven
from tests.support import openadr_messages as xml

HANG_UP, SILENCE = object(), object()


class Server:
    """Like EPRI's server, it asks for reports once, and drops that request when the VEN registers again."""

    def __init__(self):
        self.events, self.instructions, self.invalid = [], None, []
        self.heard = defaultdict(list)
        self.next_answers = defaultdict(deque)
        """By the type of request: a message, an HTTP status, raw bytes, HANG_UP or SILENCE."""

    async def answer(self, request):
        (message,) = self._validated(await request.read())[-1]
        kind = message.tag.rpartition("}")[2]
        self.heard[kind].append(message)
        answer = self.next_answers[kind].popleft() if self.next_answers[kind] else self._usual(kind)
        if answer is SILENCE:
            await asyncio.Event().wait()
        if answer is HANG_UP:
            request.transport.close()
            return web.Response()
        if isinstance(answer, int):
            return web.Response(status=answer)
        if isinstance(answer, str):
            self._validated(answer := xml.envelope(answer).encode())
        return web.Response(body=answer, content_type="application/xml")

    def _usual(self, kind):
        is_first = len(self.heard["oadrCreatePartyRegistration"]) == 1
        return {
            "oadrCreatePartyRegistration": xml.registered(),
            "oadrRegisterReport": xml.registered_report(xml.report_request() * is_first),
            "oadrRequestEvent": xml.distribute(*self.events),
            "oadrUpdateReport": xml.updated_report(),
            "oadrResponse": b"",
        }.get(kind, xml.response())

    def _validated(self, content):
        try:
            return validate_xml_schema(content)
        except SyntaxError as error:
            self.invalid.append(error)
            raise

    def texts(self, kind, tag):
        return [one.text for message in self.heard[kind] for one in message.iter(f"{{*}}{tag}")]

    async def until(self, condition):
        async with asyncio.timeout(20):
            while not condition():
                assert not self.invalid
                assert not self.ven.done() or condition(), self.ven.result()
                await asyncio.sleep(0.005)

    async def until_more(self, kind, count=2):
        wanted = len(self.heard[kind]) + count
        await self.until(lambda: len(self.heard[kind]) >= wanted)

    def play(self, script):
        async def main():
            app = web.Application()
            app.router.add_post("/2.0b/{service}", self.answer)
            async with TestServer(app, host="127.0.0.1") as site:
                settings = OpenAdrSettings(url=str(site.make_url("/2.0b")))
                ven = Ven(settings, lambda told: setattr(self, "instructions", told), lambda: 41.5)
                self.ven = asyncio.create_task(ven.serve())
                try:
                    await script()
                finally:
                    self.ven.cancel()
                    await asyncio.wait([self.ven])

        asyncio.run(main())
        assert not self.invalid


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr("aggregator.service.ven_registration._SHORTEST_POLL_S", 0.02)
    monkeypatch.setattr("aggregator.service.ven._FIRST_RETRY_S", 0.01)
    return Server()


def test_units_ids_and_targets(server):
    watts = xml.signal("LOAD_DISPATCH", "setpoint", 30_000, unit=xml.power("none"))
    server.events = [
        xml.event(xml.level(1), watts, event_id="0042", targets=xml.target(venID=xml.VEN)),
        xml.event(xml.level(1), event_id="2026.12.24", start=2000),
        xml.event(
            xml.level(3), event_id="a &amp; &lt;b", start=3000, targets=xml.target(groupID="Group_123")
        ),
        xml.event(xml.level(3, targets=xml.LIGHTING), event_id="true", start=4000),
    ]

    async def script():
        await server.until_more("oadrRequestEvent", 3)

    server.play(script)
    assert [(one.name, one.value) for one in server.instructions] == [("0042/0", 30), ("2026.12.24/0", 0.15)]
    assert server.texts("oadrCreatedEvent", "eventID") == ["0042", "2026.12.24", "a & <b", "true"]
    assert server.texts("oadrCreatedEvent", "optType") == ["optIn", "optIn", "optOut", "optOut"]
    assert set(server.texts("oadrCreatedEvent", "responseCode")) == {"200"}
    assert server.texts("oadrCreatedEvent", "requestID")[1:] == ["0007"] * 4
    assert {name for kind in list(server.heard) for name in server.texts(kind, "venID")} == {"00123"}
    assert server.texts("oadrUpdateReport", "reportRequestID")[0] == "010"
    assert server.texts("oadrUpdateReport", "value")[0] == "41.5"


FAILURES = {"503": 503, "429": 429, "hang-up": HANG_UP, "html": b"<html>busy</html>", "garbage": b"\xff{"}


@pytest.mark.parametrize("failure", FAILURES)
def test_a_failed_request_of_any_kind_is_repeated_under_the_same_registration(server, failure, caplog):
    server.events = [xml.event(xml.level(1))]
    sent_once = ("oadrRegisterReport", "oadrCreatedReport", "oadrCreatedEvent")
    for kind in (*sent_once, "oadrPoll", "oadrRequestEvent", "oadrUpdateReport"):
        server.next_answers[kind].append(FAILURES[failure])

    async def script():
        await server.until(
            lambda: all(len(server.heard[kind]) > 1 for kind in (*sent_once, "oadrUpdateReport"))
        )
        await server.until_more("oadrRequestEvent")

    server.play(script)
    assert [len(server.heard[kind]) for kind in ("oadrCreatePartyRegistration", *sent_once)] == [1, 2, 2, 2]
    assert len(set(server.texts("oadrUpdateReport", "createdDateTime")[:2])) == 1
    assert len(server.instructions) == 1
    assert "trying again" in caplog.text


def test_events_hold_and_reports_go_on_while_the_event_service_fails(server, monkeypatch, caplog):
    monkeypatch.setattr("aggregator.service.vtn_link._TIMEOUT_S", 0.5)
    server.events = [xml.event(xml.level(1))]

    async def script():
        await server.until(lambda: server.instructions and server.heard["oadrUpdateReport"])
        server.next_answers["oadrRequestEvent"] += [SILENCE, b"", 404, xml.response(500), *[503] * 100]
        await server.until_more("oadrRequestEvent", 5)
        await server.until_more("oadrUpdateReport", 1)

    server.play(script)
    assert len(server.instructions) == len(server.heard["oadrCreatePartyRegistration"]) == 1
    assert caplog.text.count("trying again") == 1


def test_a_cancelled_registration_ends_the_client_and_its_events(server, caplog):
    server.events = [xml.event(xml.level(1))]

    async def script():
        await server.until(lambda: server.instructions)
        server.next_answers["oadrPoll"] += [xml.cancel_registration("1.1"), xml.cancel_registration()]
        await server.until(server.ven.done)
        assert server.ven.result() is None

    server.play(script)
    assert server.instructions == []
    assert len(server.heard["oadrCreatePartyRegistration"]) == 1
    assert server.texts("oadrCanceledPartyRegistration", "responseCode")[-1] == "200"
    assert server.texts("oadrCanceledPartyRegistration", "registrationID")[-1] == "1.10"
    assert "has cancelled the fleet's registration" in caplog.text


def test_the_cancellation_of_another_registration_is_refused(server):
    server.next_answers["oadrPoll"].append(xml.cancel_registration("1.1"))
    server.play(lambda: server.until_more("oadrRequestEvent"))
    assert server.texts("oadrCanceledPartyRegistration", "responseCode") == ["452"]


@pytest.mark.parametrize("answer", [xml.register_again(), xml.response(463)], ids=["asked", "forgotten"])
def test_the_fleet_registers_again_when_the_server_says_so(server, answer):
    server.next_answers["oadrPoll"].append(answer)
    server.next_answers["oadrCreatePartyRegistration"] += [503, xml.registered(), xml.response(452)]
    server.play(lambda: server.until_more("oadrRequestEvent", 1))
    named = [one.findtext("{*}registrationID") for one in server.heard["oadrCreatePartyRegistration"]]
    assert named == [None, None, "1.10", None]


def test_a_stale_event_stays_cancelled_and_a_later_report_waits(server):
    server.events = [xml.event(xml.level(1), modification=1, status="cancelled")]
    in_2100 = xml.report_request(period=(4_102_444_800, "PT1H"))
    server.next_answers["oadrRegisterReport"].append(xml.registered_report(in_2100))

    async def script():
        await server.until_more("oadrCreatedEvent", 1)
        server.events = [xml.event(xml.level(1))]
        await server.until_more("oadrRequestEvent", 3)

    server.play(script)
    assert server.instructions == []
    assert server.texts("oadrCreatedEvent", "responseCode")[-1] == "450"
    assert server.texts("oadrCreatedReport", "reportRequestID") == ["010"]
    assert not server.heard["oadrUpdateReport"]
