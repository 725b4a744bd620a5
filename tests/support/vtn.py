"""An openleadr server that carries out each line of a file, from the first: vtn.py PORT ORDERS TLS."""

import asyncio
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

from openleadr import OpenADRServer, utils

PORT, ORDERS, TLS = int(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3])
VEN = "ven-1"
known = {}


def register(payload):
    known[VEN] = {"ven_id": VEN, "ven_name": payload["ven_name"], "registration_id": "registration-1"}
    known[VEN]["fingerprint"] = payload.get("fingerprint")
    print("registered", payload["ven_name"])
    return VEN, "registration-1"


def want_report(ven_id, resource_id, measurement, unit, scale, min_sampling_interval, max_sampling_interval):
    assert (measurement, unit, scale) == ("RealPower", "W", "k")
    return lambda data: [print("power", value) for _, value in data] and None, min_sampling_interval


def carry_out(server, verb, name, *words):
    if verb == "add":
        interval = {
            "dtstart": datetime.now(UTC),
            "duration": timedelta(hours=1),
            "signal_payload": float(words[2]),
        }
        server.add_event(
            VEN,
            *words[:2],
            [interval],
            lambda ven_id, event_id, opt_type: print("opt", event_id, opt_type),
            event_id=name,
        )
    elif verb == "cancel":
        server.cancel_event(VEN, name)
    else:
        event = utils.find_by(server.events[VEN], "event_descriptor.event_id", name)
        event.event_signals[0].intervals[0]["signal_payload"] = float(words[0])
        utils.increment_event_modification_number(event)
        server.events_updated[VEN] = True


async def main():
    files = {"http_cert": "vtn.pem", "http_key": "vtn.key", "http_ca_file": "ca.pem"} if TLS else {}
    server = OpenADRServer(
        "TEST-VTN",
        http_port=PORT,
        requested_poll_freq=timedelta(seconds=1),
        ven_lookup=lambda ven_id: known.get(ven_id),
        **files,
    )
    server.add_handler("on_create_party_registration", register)
    server.add_handler("on_register_report", want_report)
    done = 0
    while True:
        lines = ORDERS.read_text().splitlines()  # noqa: ASYNC240
        for line in lines[done:]:
            carry_out(server, *line.split())
        if not server.app.frozen:
            await server.run()
            print("serving")
        done = len(lines)
        await asyncio.sleep(0.05)


asyncio.run(main())
