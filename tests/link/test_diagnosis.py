"""What a client says when a broker turns it away: the cause that it observed, and no other."""

import ssl
import subprocess

import pytest

from fleet_core.errors import BadInputError, RunFailedError
from tests.link.peers import ACCEPTED, open_link, until
from tests.support.fleet import Mosquitto
from tests.support.processes import free_port
from thermofleet.cli.network_flags import LoginFlags

LEVEL, FLAGS, KEEPALIVE = 6, 7, slice(8, 10)
"""Places in the body of a CONNECT."""
ACCEPTED_IN_MQTT_5 = b"\x20\x03\x00\x00\x00"


def connack(code):
    return bytes([0x20, 2, 0, code])


async def failure_of(links, wait_s=60, **options):
    open_link(links, **options)
    with pytest.raises(RunFailedError) as failure:
        await links.reach_broker(wait_s)
    return str(failure.value)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda body: ACCEPTED_IN_MQTT_5 if body[LEVEL] == 5 else None, "does not accept MQTT 3.1.1"),
        (lambda body: connack(1), "does not accept MQTT 3.1.1"),
        (lambda body: b"\x20\x03\x00\x84\x00", "does not accept MQTT 3.1.1"),
        (lambda body: None if body[FLAGS] & 0x18 else ACCEPTED, "will at QoS 1"),
        (lambda body: connack(2 * (int.from_bytes(body[KEEPALIVE]) > 10)), "keep-alive of 15 s"),
        (lambda body: connack(2), "refused the client id"),
        (lambda body: connack(5), "check --username"),
    ],
)
async def test_a_lasting_refusal_ends_the_wait_with_its_cause(scripted, links_to, answer, cause):
    message = await failure_of(links_to((await scripted(answer=answer)).url))
    assert cause in message
    assert "TLS" not in message
    assert ("--username" in message) == ("--username" in cause)


async def test_a_broker_that_hangs_up_while_it_starts_is_not_blamed_for_its_settings(scripted, links_to):
    answers = iter([None])
    links = links_to((await scripted(answer=lambda _: next(answers, ACCEPTED))).url)
    link = open_link(links)
    await links.reach_broker(60)
    assert link.ups == 1


async def test_each_node_of_an_unreachable_cluster_has_its_own_cause(scripted, links_to):
    urls = [(await scripted(answer=answer)).url for answer in (lambda _: None, lambda _: connack(3))]
    urls.append(f"mqtt://127.0.0.1:{free_port()}")
    links = links_to(*urls)
    open_link(links)
    await until(links, lambda: len(links.errors) == 3)
    with pytest.raises(RunFailedError) as failure:
        await links.reach_broker(0)
    causes = ("it closed the connection", "it says that it is unavailable", "connection refused")
    assert "; ".join(map("{}: {}".format, urls, causes)) in str(failure.value)


async def test_a_mosquitto_without_qos_1_is_named(processes, tmp_path, links_to):
    port = Mosquitto(processes, tmp_path, "max_qos 0").start().port
    assert "max_qos 1" in await failure_of(links_to(f"mqtt://127.0.0.1:{port}"))


async def test_keepalive_goes_on_the_wire_and_to_child_processes(scripted, links_to):
    broker = await scripted()
    access = LoginFlags(keepalive="1min").access(broker.url)
    links = links_to(broker.url, keepalive_s=access.keepalive_s)
    open_link(links, keepalive_s=30)
    await links.reach_broker(60)
    assert int.from_bytes(broker.connects[0][KEEPALIVE]) == 60
    assert "--keepalive=60" in access.flags()


@pytest.mark.parametrize("text", ["0", "1.5", "2d", "soon"])
def test_a_keepalive_that_mqtt_cannot_carry_is_refused(text):
    with pytest.raises(BadInputError, match="--keepalive is"):
        LoginFlags(keepalive=text).access("mqtt://127.0.0.1")


async def test_a_wrong_scheme_and_a_ca_without_key_usage_are_named(processes, tmp_path, links_to, scripted):
    new = "req -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256"
    for command in (
        f"{new} -x509 -subj /CN=ca -keyout ca.key -out ca.pem",
        f"{new} -x509 -subj /CN=localhost -CA ca.pem -CAkey ca.key -keyout broker.key -out broker.pem "
        "-addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE",
    ):
        subprocess.run(["openssl", *command.split()], cwd=tmp_path, check=True, capture_output=True)  # noqa: ASYNC221
    tls = ("certfile broker.pem", "keyfile broker.key", f"user {tmp_path.owner()}")
    port = Mosquitto(processes, tmp_path, *tls).start().port

    strict = links_to(f"mqtts://localhost:{port}", ca_file=tmp_path / "ca.pem")
    strict.tls.verify_flags |= ssl.VERIFY_X509_STRICT  # As Python 3.13 does.
    message = await failure_of(strict)
    assert "keyUsage" in message
    assert "host name" not in message

    plain_port = (await scripted()).port
    for url, advice in [
        (f"mqtt://localhost:{port}", "mqtts://"),
        (f"mqtts://localhost:{plain_port}", "mqtt://"),
    ]:
        links = links_to(url)
        open_link(links)
        await until(links, lambda links=links: links.errors)
        assert f"write {advice}" in next(iter(links.errors.values()))
