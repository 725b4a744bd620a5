"""Find the ids in a fault's `loads` that match nothing, and so would do nothing."""

import logging
from collections.abc import Sequence

import numpy as np

from fleet_core.draws import keys_of
from fleet_core.errors import BadInputError
from fleet_wire.faults.model import Fault
from fleet_wire.protocol.tables import Roster

_log = logging.getLogger(__name__)

_MOST_SHOWN = 3


def check_load_names(faults: Sequence[Fault], roster: Roster, refuse: bool = True) -> None:
    """Refuse a fault that names none of the roster, and warn of one with any unknown name."""
    for position, fault in enumerate(faults):
        if not isinstance(fault.loads, tuple):
            continue
        if fault.per == "hub":
            known = np.isin(keys_of(f"hubs/{name}" for name in fault.loads), roster.hub_keys)
            known |= np.isin(keys_of(fault.loads), roster.hub_keys)
        else:
            known = np.isin(keys_of(fault.loads), roster.keys)
        if known.any() and known.all():
            continue
        unknown = [name for name, found in zip(fault.loads, known, strict=True) if not found]
        problem = f"the fleet has no {fault.per} {_listed(unknown)}" if unknown else "the list is empty"
        remedy = f"Name loads by their ids, such as {_listed(roster.ids[:2].tolist())}; 7 stands for load-7"
        if fault.per == "hub":
            remedy = "Hubs are hub-0, hub-1 and so on, where fleet.hub_size is above 1"
        effect = "leaves some out" if known.any() else "touches nothing"
        message = f"faults.{position}.loads: {problem}, so this {fault.kind} fault {effect}. {remedy}"
        if refuse and not known.any():
            raise BadInputError(message)
        _log.warning("%s", message)


def _listed(names: Sequence[str]) -> str:
    more = len(names[_MOST_SHOWN:])
    return ", ".join(names[:_MOST_SHOWN]) + (f" and {more:,} more" if more else "")
