"""The code under measurement: this folder's, or an earlier commit's. Both use the installed libraries."""

import compileall
import os
import subprocess
import sys
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from zipfile import ZipFile

_ROOT = Path(__file__).parents[1]
THERMOFLEET = (sys.executable, "-P", "-m", "thermofleet")


@dataclass(frozen=True)
class Checkout:
    """A folder with thermofleet's packages."""

    name: str
    path: Path

    @classmethod
    def of_commit(cls, commit: str, folder: Path) -> "Checkout":
        archive = subprocess.run(
            ["git", "-C", _ROOT, "archive", "--format=zip", "--end-of-options", commit], capture_output=True
        )
        if archive.returncode:
            raise ValueError(f"git cannot check out {commit!r}: give --against a commit of this repository")
        ZipFile(BytesIO(archive.stdout)).extractall(folder)
        return cls(commit, folder).compiled()

    def compiled(self) -> "Checkout":
        """As after an installation, so that no start pays for compiling."""
        for marker in self.path.glob("*/__init__.py"):
            compileall.compile_dir(marker.parent, quiet=2)
        return self

    def environment(self) -> dict[str, str]:
        """In which `THERMOFLEET`, and every process that it starts, runs this code."""
        return os.environ | {"PYTHONPATH": str(self.path)}


CURRENT = Checkout("now", _ROOT)
