"""Carry the modules of a user's own controller or kind of load to a worker on another machine."""

import hashlib
import importlib
import pickle
import sys
import threading
from collections.abc import Iterable
from pathlib import Path

from fleet_core.errors import BadInputError, RunFailedError

Sources = dict[str, bytes]
"""Python files, by their paths from the folder that they are imported from."""

_OUR_PACKAGES = ("aggregator", "broker", "fleet_core", "fleet_wire", "load_agent", "thermofleet")
_installing = threading.Lock()
_installed_folder: list[Path] = []


def sources_of(module_names: Iterable[str]) -> Sources:
    """These modules, and all others that were imported from their folders. Installed ones stay behind."""
    folders = {_import_folder(name) for name in module_names}
    return {
        file.relative_to(folder).as_posix(): file.read_bytes()
        for name in list(sys.modules)
        if (folder := _import_folder(name)) and folder in folders and (file := _file_of(name))
    }


def attempt_with_modules(parcel: bytes, scratch: str) -> bytes:
    """On a worker: make the user's modules importable, run the task, and pickle its answer or its failure."""
    sources, pickled_task = pickle.loads(parcel)
    with _installing:
        _install(sources, Path(scratch))
    try:
        return pickle.dumps(pickle.loads(pickled_task)())
    except (BadInputError, RunFailedError, MemoryError) as error:
        return pickle.dumps(error)


def _install(sources: Sources, scratch: Path) -> None:
    """A worker outlives a study, so the modules of an earlier one must make way for edited ones."""
    folder = (
        scratch / f"thermofleet-{hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:16]}"
    )
    if not sources or folder in _installed_folder:
        return
    for path, source in sources.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(source)
    top_names = {Path(path).parts[0].removesuffix(".py") for path in sources}
    for name in [name for name in sys.modules if name.partition(".")[0] in top_names]:
        del sys.modules[name]
    sys.path[:] = [str(folder), *(entry for entry in sys.path if Path(entry) not in _installed_folder)]
    _installed_folder[:] = [folder]
    importlib.invalidate_caches()


def _file_of(module_name: str) -> Path | None:
    file = getattr(sys.modules.get(module_name), "__dict__", {}).get("__file__")
    return Path(file) if isinstance(file, str) and file.endswith(".py") else None


def _import_folder(module_name: str) -> Path | None:
    """The entry of `sys.path` that a user's module came from. None for any other module."""
    if module_name.partition(".")[0] in (*_OUR_PACKAGES, "__main__", *sys.stdlib_module_names):
        return None
    file = _file_of(module_name)
    if file is None or not {"site-packages", "dist-packages"}.isdisjoint(file.parts):
        return None
    depth = module_name.count(".") + (file.name == "__init__.py")
    return file.parents[depth] if depth < len(file.parents) else None
