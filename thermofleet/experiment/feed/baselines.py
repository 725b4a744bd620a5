"""Choose the source of a run's baseline."""

from aggregator.estimation.baseline import BaselineSource, InfoBaseline
from aggregator.estimation.baseline_forecast import ForecastBaseline
from thermofleet.experiment.feed.oracle import EmulatedLoads, OracleBaseline
from thermofleet.experiment.feed.past import emulated_history
from thermofleet.inputs.plan import Plan


def baseline_source(plan: Plan, emulated: EmulatedLoads) -> BaselineSource:
    """The forecast if it is asked for, or the oracle for houses and tanks, or else each load's `info`.

    A number in `signal.baseline_kw` fixes only the setpoint's baseline. Peak events and the governor
    still take the natural draw from this source.
    """
    if plan.scenario.signal.is_forecast:
        round_s, loads = plan.scenario.run.round_s, plan.scenario.fleet.agents
        return ForecastBaseline(emulated_history(plan), loads, plan.weather_at, round_s)
    oracle = OracleBaseline(plan, emulated)
    return oracle if oracle.has_twins else InfoBaseline()
