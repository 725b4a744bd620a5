"""Step emulated loads alone, with no wire and no aggregator."""

from load_agent.loads import Loads
from load_agent.population import populate
from load_agent.settings import FleetSettings


def loads_of(weather, count=1, round_s=2.0, seed=1, steady=False, table=None, **fleet_keys):
    fleet = FleetSettings(agents=count, **fleet_keys)
    loads = Loads(fleet, populate(fleet, seed, range(count), table).stocks, seed, round_s)
    loads.begin(1, weather, steady)
    return loads


def left_alone(loads, weather, rounds, round_s, first_round=1):
    """The outcome of each round, while the clock runs on and no command comes."""
    for number in range(first_round, first_round + rounds):
        yield loads.step(number, weather._replace(clock_s=weather.clock_s + (number - 1) * round_s), loads.on)
