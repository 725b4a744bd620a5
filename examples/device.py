"""A device of your own, after docs/reference/protocol.md. Needs only `pip install aiomqtt`.

python examples/device.py [PORT] [ID]

Its room lives one round for each command. A real unit must time its lockout by a monotonic clock.
"""

import asyncio
import json
import math
import sys

import aiomqtt

PORT = int(sys.argv[1]) if len(sys.argv) > 1 else 1883
FLEET = "thermofleet/v1/default"
ME = f"{FLEET}/agents/{sys.argv[2] if len(sys.argv) > 2 else 'my-house'}"
R, C, RATED_KW, COP, MIN_C, MAX_C = 2.0, 2.0, 5.6, 2.5, 21.0, 23.0
INFO = {"resistance_c_per_kw": R, "capacitance_kwh_per_c": C, "rated_kw": RATED_KW, "cop": COP}
INFO |= {"desired_c": 22.0, "min_c": MIN_C, "max_c": MAX_C}
ROUND_S, LOCKOUT_ROUNDS, AMBIENT_C = 60, 5, 34.0


async def main() -> None:
    temp_c, on, last_round, rounds_locked = 22.0, False, 0, 0
    will = aiomqtt.Will(f"{ME}/status", "offline", qos=1)
    async with aiomqtt.Client("127.0.0.1", PORT, will=will) as client:

        async def announce() -> None:
            await client.publish(f"{ME}/info", json.dumps(INFO), qos=1)
            await client.publish(f"{ME}/status", "online", qos=1)

        await client.subscribe([(f"{ME}/command", 0), (f"{FLEET}/aggregator/status", 0)])
        await announce()
        async for message in client.messages:
            if message.payload == b"online":  # An aggregator has appeared, perhaps with a new run.
                last_round = 0
                await announce()
            try:
                command = json.loads(message.payload)
                number, wish = int(command["round"]), bool(command["on"])
            except (ValueError, TypeError, KeyError):
                continue
            if message.retain or number <= last_round:
                continue
            # The lockout counts down by this room's own time, never by the round numbers in messages.
            locked, rounds_locked = rounds_locked > 0, max(rounds_locked - 1, 0)
            override = not locked and temp_c > MAX_C
            available = not locked and MIN_C <= temp_c <= MAX_C
            was_on, on, last_round = on, override or (available and wish), number
            if was_on and not on:
                rounds_locked = LOCKOUT_ROUNDS
            kept = math.exp(-ROUND_S / 3600 / (R * C))
            temp_c = kept * temp_c + (1 - kept) * (AMBIENT_C - R * COP * RATED_KW * on)
            report = {"round": number, "controllable_kw": RATED_KW * available, "on": on, "temp_c": temp_c}
            report |= {"override_kw": RATED_KW * override, "override": override, "command_round": number}
            report["lockout_s"] = rounds_locked * ROUND_S
            await client.publish(f"{ME}/report", json.dumps(report))
            print(
                f"round {number}: told {'on' if wish else 'off'}, is {'on' if on else 'off'}, {temp_c:.2f} °C"
            )


asyncio.run(main())
