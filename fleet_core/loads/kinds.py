"""The built-in kinds of load, and finding a kind by its name.

Arrays hold a kind's code, and messages, scenarios and files hold its label. The built-in kinds always have
the first codes. A scenario's own kinds follow, in the order of `FleetSettings.kind_names`.
"""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fleet_core.arrays import Codes, constant
from fleet_core.loads.air_conditioner import AIR_CONDITIONER
from fleet_core.loads.heat_pump import HEAT_PUMP
from fleet_core.loads.kind import EmulatedKind, Kind
from fleet_core.loads.own import label_of_class, own_kind
from fleet_core.loads.paper import PAPER
from fleet_core.loads.water_heater import WATER_HEATER

BUILT_IN: dict[str, EmulatedKind] = {
    kind.label: kind for kind in (PAPER, AIR_CONDITIONER, HEAT_PUMP, WATER_HEATER)
}
KIND_LABELS = tuple(BUILT_IN)
MAX_KINDS = 32

KindT = TypeVar("KindT", bound=Kind)


def kind_named(name: str) -> EmulatedKind:
    """Find a kind by its label, or import it as `my_module:MyClass`. Pass only trusted names."""
    return BUILT_IN.get(name) or own_kind(name)


def label_of(name: str) -> str:
    """The label of the kind with this name. Nothing is imported."""
    return name if name in BUILT_IN else label_of_class(name.partition(":")[2])


def described(label: str, heats: bool = False) -> Kind:
    """What a stored run can tell of a kind. Opening one never imports a user's code."""
    if label in BUILT_IN:
        return BUILT_IN[label]
    kind = Kind()
    kind.label, kind.name, kind.heats = label, label.replace("-", " "), heats
    return kind


def in_order(kinds: Iterable[KindT]) -> list[KindT]:
    """The distinct kinds: the built-in ones first, and then the others by label."""
    order = {label: code for code, label in enumerate(KIND_LABELS)}
    return sorted(set(kinds), key=lambda kind: (order.get(kind.label, len(order)), kind.label))


def by_kind(codes: Codes, value_of: Callable[[Kind], Any]) -> NDArray[Any]:
    """A value for each load, from its kind. A kind that is not built in has the defaults of `Kind`."""
    values = np.array([value_of(kind) for kind in (*BUILT_IN.values(), Kind())])
    if len(codes) and (codes.strides == (0,) or (codes == codes[0]).all()):
        return constant(values.take(codes[0], mode="clip"), len(codes))
    return values.take(codes, mode="clip")
