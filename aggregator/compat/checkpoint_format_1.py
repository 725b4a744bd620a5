"""Read a checkpoint of release 0.1.0, which stored whole objects under the names of their modules."""

import logging
from typing import Any

import numpy as np

from aggregator.compat.renamed import FORMAT_1_ATTRIBUTES
from aggregator.controller import Controller
from aggregator.service.snapshot import Thawer, is_ours
from fleet_core.loads.states import State
from fleet_wire.rig.metering import total_nw

_log = logging.getLogger(__name__)


def read(thawer: Thawer, controller: Controller) -> dict[str, Any]:
    """The state, as format 2 has it. The controller is restored in place, if its state still fits."""
    stored_controller = dict(thawer.root[1])["engine"][2].pop("controller")
    old = thawer.value(_as_dicts(thawer.root))
    if _fit(stored_controller, controller):
        thawer.value(stored_controller, controller)
    else:
        _log.warning("the controller has changed since this run began, so it starts afresh")
    engine, process = old["engine"], old["state"]
    parameters = engine["belief"]["parameters"]
    run = {
        "engine": engine | {"estimate": engine["belief"]},
        "ledger": old["ledger"],
        "next_round": old["next_round"],
        "first_info": parameters,
        "pending": [_pending_round(page, parameters["rated_kw"]) for page in old["pages"].values()],
    }
    registry = {"admitted": process["admitted"]}
    state: dict[str, Any] = process | {
        "run": run,
        "registry": registry,
        "external_devices": process["outsiders"],
    }
    return state


def _as_dicts(node: Any) -> Any:
    match node:
        case ["object", _, fields]:
            return ["dict", [[name.lstrip("_"), _as_dicts(field)] for name, field in fields.items()]]
        case ["dict", pairs]:
            return ["dict", [[key, _as_dicts(entry)] for key, entry in pairs]]
        case ["model", _, _] | ["tuple", [["model", _, _], *_]]:
            return None
    return node


def _fit(node: Any, fresh: object) -> bool:
    """Give the attributes in `node` their present names. False if one of ours has other attributes now."""
    match node:
        case ["object", [module, _], dict(fields)]:
            now = getattr(fresh, "__dict__", {})
            for old in [old for old in fields if old not in now and FORMAT_1_ATTRIBUTES.get(old) in now]:
                fields[FORMAT_1_ATTRIBUTES[old]] = fields.pop(old)
            if is_ours(module) and now and fields.keys() != now.keys():
                return False
            return all([_fit(field, now.get(key)) for key, field in fields.items()])  # noqa: C419 (renames all)
    return True


def _pending_round(page: dict[str, Any], rated_kw: Any) -> dict[str, Any]:
    """The release worked out power only when it wrote a round."""
    draw_kw, own_kw = rated_kw[: len(page["on"])].copy(), page.pop("self_metered_kw")
    draw_kw[np.array(list(own_kw), dtype=np.int64)] = list(own_kw.values())
    power_kw = draw_kw * page["on"]
    uncontrolled_kw = power_kw[page["state"] != State.AVAILABLE]
    page["conditions"]["faults"] = ()
    return page | {"power_nw": [total_nw(power_kw), 0, 0, 0], "uncontrolled_nw": total_nw(uncontrolled_kw)}
