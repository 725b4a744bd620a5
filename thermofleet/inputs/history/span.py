"""How many days of the fleet's past are emulated for a forecast."""

import logging

from aggregator.estimation.power_history import DAY_S
from fleet_core.errors import BadInputError
from thermofleet.inputs.tables.stamps import spell_duration
from thermofleet.scenario.model import LEAST_HISTORY_S, Scenario

_log = logging.getLogger(__name__)

WARM_UP_S = DAY_S / 2
"""The emulated past begins this much earlier, so that its loads forget how they were started."""
# The generated sine repeats, so more days of it would teach little.
_USUAL_S, _USUAL_ON_A_SINE_S = 14 * DAY_S, 4 * DAY_S


def wanted_history_s(scenario: Scenario) -> float:
    """0 where no past is emulated."""
    if not scenario.signal.is_forecast or scenario.signal.history_file is not None:
        return 0.0
    return scenario.run.history_s or (
        _USUAL_S if scenario.weather.file or scenario.weather.days else _USUAL_ON_A_SINE_S
    )


def check_earlier_weather(scenario: Scenario, found_s: float) -> None:
    """`found_s` is how much unbroken weather the file has before the start."""
    wanted_s = wanted_history_s(scenario)
    if not wanted_s or found_s >= wanted_s + WARM_UP_S - 1e-3:
        return
    found = f"the weather file has {spell_duration(found_s) if found_s else 'nothing'} before the start"
    remedy = "choose a later --start, or add the earlier days to the file"
    if found_s < LEAST_HISTORY_S + WARM_UP_S:
        raise BadInputError(
            f"{found}, and a forecast baseline needs {spell_duration(LEAST_HISTORY_S + WARM_UP_S)} or more: "
            f"{remedy}. Or give signal.history_file, or the oracle with --baseline-kw natural"
        )
    _log.warning("%s, so the forecast learns from less than %s: %s", found, spell_duration(wanted_s), remedy)
