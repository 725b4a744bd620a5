"""Choose the source of a run's baseline."""

from aggregator.estimation.baseline import BaselineSource, InfoBaseline
from thermofleet.experiment.feed.forecast import forecast_baseline
from thermofleet.experiment.feed.oracle import EmulatedLoads, OracleBaseline
from thermofleet.inputs.plan import Plan


def baseline_source(plan: Plan, emulated: EmulatedLoads) -> BaselineSource:
    """The forecast if it is asked for, or the oracle for houses and tanks, or else each load's `info`.

    A number in `signal.baseline_kw` fixes only the setpoint's baseline. Peak events and the governor
    still take the natural draw from this source.
    """
    if plan.scenario.signal.is_forecast:
        return forecast_baseline(plan)
    oracle = OracleBaseline(plan, emulated)
    return oracle if oracle.has_twins else InfoBaseline()
