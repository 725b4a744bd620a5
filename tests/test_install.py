"""The package works away from its checkout."""

import shutil
import sys
from pathlib import Path

import pytest

from tests.support.fleet import assert_whole

CHECKOUT = Path(__file__).parents[1]
PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
# The dependencies come from the environment of the tests, so that nothing is fetched.
OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index")


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs(processes, tmp_path, source):
    if source == "wheel":
        processes.spawn(*PIP, "wheel", *OFFLINE, CHECKOUT).finish()
        requirement = next(tmp_path.glob("thermofleet-*.whl"))
    elif (CHECKOUT / ".git").exists() and shutil.which("git"):
        requirement = f"git+{CHECKOUT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    site = tmp_path / "site"
    processes.spawn(*PIP, "install", *OFFLINE, "--target", site, requirement).finish()
    installed = {"PYTHONPATH": str(site)}
    where = "import thermofleet.runs.memory as found; print(found.__file__)"
    assert str(site) in processes.spawn(sys.executable, "-c", where, env=installed).finish()
    flags = ("lossy", "--agents=5", "--rounds=3", "--broker=embedded", "--out=out")
    processes.spawn(site / "bin" / "thermofleet", "run", *flags, env=installed).finish()
    assert_whole(tmp_path / "out", 3)
    assert (tmp_path / "out" / "report.html").exists()
