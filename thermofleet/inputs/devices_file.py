"""Read the bridge's devices file."""

from collections.abc import Callable
from pathlib import Path

from pydantic import ValidationError

from fleet_core.errors import BadInputError
from load_agent.bridge.profiles import plug_of
from load_agent.bridge.settings import MAX_DEVICES, Device
from thermofleet.scenario.explain import explain
from thermofleet.scenario.toml_file import read_toml

_MAX_BYTES = 1_000_000
_REMEDY = "head each device with [[devices]]"


def read_devices(path: Path) -> list[Device]:
    tree = read_toml(path.expanduser(), _MAX_BYTES, "devices file", _REMEDY)
    entries = tree.pop("devices", None)
    if tree:
        raise BadInputError(f"devices file {path} has {next(iter(tree))} outside any device: {_REMEDY}")
    if not isinstance(entries, list) or not entries or not all(isinstance(one, dict) for one in entries):
        raise BadInputError(f"devices file {path} has no list of devices: {_REMEDY}")
    if len(entries) > MAX_DEVICES:
        raise BadInputError(
            f"devices file {path} has {len(entries):,} devices, and the limit is {MAX_DEVICES}: "
            "share them among several bridges"
        )
    devices = []
    for number, entry in enumerate(entries, 1):
        try:
            devices.append(Device.model_validate(entry))
        except ValidationError as error:
            name = f" ({str(entry['id'])[:64]})" if "id" in entry else ""
            raise BadInputError(f"{path}, device {number}{name}: {explain(error, Device)}") from error
    _refuse_repeats(path, devices, "id", lambda device: device.id)
    _refuse_repeats(path, devices, "relay", lambda device: plug_of(device).address)
    return devices


def _refuse_repeats(path: Path, devices: list[Device], what: str, key: Callable[[Device], str]) -> None:
    numbers: dict[str, int] = {}
    for number, device in enumerate(devices, 1):
        if (first := numbers.setdefault(key(device), number)) != number:
            raise BadInputError(
                f"{path}: devices {first} and {number} ({device.id}) have the same {what}: give each its own"
            )
