"""The package works away from its checkout, and among a user's own files."""

import re
import shutil
import sys
import tomllib
from pathlib import Path

import pytest

import thermofleet
from tests.support.fleet import assert_whole

CHECKOUT = Path(__file__).parents[1]
PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
# The dependencies come from the environment of the tests, so that nothing is fetched.
OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index")


@pytest.mark.slow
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
    where = "import thermofleet as found; print(found.__file__)"
    assert str(site) in processes.spawn(sys.executable, "-c", where, env=installed).finish()
    flags = ("lossy", "--agents=5", "--rounds=3", "--broker=embedded", "--out=out")
    processes.spawn(site / "bin" / "thermofleet", "run", *flags, env=installed).finish()
    assert_whole(tmp_path / "out", 3)
    assert (tmp_path / "out" / "report.html").exists()


@pytest.mark.parametrize("name", [name for name in thermofleet._PACKAGES if name != "thermofleet"])
def test_a_file_that_hides_one_of_our_packages_is_named_and_not_run(processes, tmp_path, name):
    (tmp_path / f"{name}.py").write_text("open('was-run', 'w')")
    (tmp_path / "study.py").write_text("import thermofleet")
    # A study that another test ran in this process may have set the variable.
    script = processes.spawn(sys.executable, "study.py", env={"PYTHONSAFEPATH": ""})
    assert script.wait() == 1
    assert script.output.splitlines()[-1].startswith(f"ImportError: {tmp_path / name}.py hides the package")
    assert not (tmp_path / "was-run").exists()


@pytest.mark.parametrize(
    "command", [(sys.executable, "-m", "thermofleet"), (Path(sys.executable).with_name("thermofleet"),)]
)
def test_the_command_names_a_package_that_hides_ours_in_one_line(processes, tmp_path, command):
    (tmp_path / "broker").mkdir()
    (tmp_path / "broker" / "__init__.py").touch()
    output = processes.spawn(*command, "simulate", env={"PYTHONPATH": str(tmp_path)}).finish(2)
    assert output.startswith(f"Error: {tmp_path / 'broker'} hides the package 'broker'")


def test_a_plain_folder_with_one_of_our_names_hides_nothing(processes, tmp_path):
    (tmp_path / "broker").mkdir()
    processes.spawn(sys.executable, "-c", "import thermofleet, broker.programs").finish()


def test_every_package_in_the_wheel_is_guarded():
    build = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]
    assert sorted(build["targets"]["wheel"]["packages"]) == sorted(thermofleet._PACKAGES)


@pytest.mark.parametrize("command", [(), ("broker",)])
def test_help_shows_no_type_beside_a_flag_that_takes_no_value(processes, command):
    assert re.search(r"--help +Show this message", output := processes.run(*command, "--help"))
    assert "<bool>" not in output
