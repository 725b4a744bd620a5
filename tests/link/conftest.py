import asyncio

import pytest

from fleet_wire.mqtt.access import Access, Address
from fleet_wire.mqtt.link import Links
from tests.link.peers import ScriptedBroker


@pytest.fixture
async def scripted():
    """Starts a broker that does as `ScriptedBroker`'s arguments say."""
    started = []

    async def start(**script):
        started.append(await ScriptedBroker(**script).start())
        return started[-1]

    yield start
    for broker in started:
        broker.stop()
    await asyncio.sleep(0)


@pytest.fixture
async def links_to():
    """Makes the links of one process to these URLs, and closes them after the test."""
    made = []

    def make(*urls, **access):
        made.append(Links(Access(Address.parse(",".join(urls)), **access)))
        return made[-1]

    yield make
    for links in made:
        for link in links.members:
            link.close()
        await links.close()
