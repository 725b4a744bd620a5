"""Give the broker and the agents what each needs for a run, and no more."""

import hashlib
import shutil
import subprocess
import sys
from pathlib import Path

from broker import mosquitto
from broker.credentials import DEVICE_KEY, Logins, write_private
from broker.listener import Certificate, Listener
from fleet_core.errors import RunFailedError
from thermofleet.compose import layout
from thermofleet.inputs.plan import Plan
from thermofleet.results.folder import SCENARIO
from thermofleet.scenario.files import scenario_toml

_CERTIFICATE_DAYS = 3650


def provision(run_name: str, plan: Plan, logins: Logins, tls: bool) -> None:
    try:
        certificate = _own_certificate() if tls else None
        _to_broker(Listener("0.0.0.0", layout.BROKER_PORT, logins, certificate))
        _to_agents(layout.FOR_AGENTS / run_name, plan, logins, certificate)
    except OSError as error:
        raise RunFailedError(
            f"cannot write {error.filename or 'to a volume'}: {error.strerror}. Give Docker more space"
        ) from error


def _own_certificate() -> Certificate:
    """It signs itself, so it is also the clients' CA."""
    own = Certificate(layout.CREDENTIALS / mosquitto.CERTIFICATE, layout.CREDENTIALS / mosquitto.PRIVATE_KEY)
    if not own.chain_file.exists():
        request = (
            f"openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -days {_CERTIFICATE_DAYS} "
            "-subj /CN=broker -addext subjectAltName=DNS:broker,DNS:localhost,IP:127.0.0.1 "
            f"-addext keyUsage=digitalSignature,keyCertSign -out {own.chain_file} -keyout {own.key_file}"
        )
        made = subprocess.run(request.split(), capture_output=True, text=True, check=False)
        if made.returncode:
            raise RunFailedError(f"openssl made no certificate ({made.stderr}): set THERMOFLEET_TLS=off")
    return own


def _to_broker(listener: Listener) -> None:
    files = mosquitto.files(listener, layout.FOR_BROKER)
    # The broker's container watches this line, so the configuration goes last.
    checksum = f"# {hashlib.sha256(b''.join(files.values())).hexdigest()}\n"
    files[mosquitto.CONFIGURATION] = checksum.encode() + files.pop(mosquitto.CONFIGURATION)
    for name, content in files.items():
        write_private(layout.FOR_BROKER / name, content, layout.BROKER_USER)
    for path in layout.FOR_BROKER.iterdir():
        if path.name not in files:
            path.unlink()


def _to_agents(provided: Path, plan: Plan, logins: Logins, certificate: Certificate | None) -> None:
    shutil.rmtree(provided, ignore_errors=True)
    provided.mkdir()
    (provided / SCENARIO).write_text(scenario_toml(plan.keep_inputs(provided)), encoding="utf-8")
    _copy_own_kinds(provided, plan)
    write_private(provided / DEVICE_KEY, logins.device_key.encode(), layout.IMAGE_USER)
    if certificate is not None:
        shutil.copyfile(certificate.chain_file, provided / layout.CA_FILE)
    write_private(layout.CURRENT_RUN, provided.name.encode(), layout.IMAGE_USER)
    for path in layout.FOR_AGENTS.iterdir():
        if path.is_dir() and path != provided:
            shutil.rmtree(path)


def _copy_own_kinds(provided: Path, plan: Plan) -> None:
    """The agents cannot see the user's folder, so they get the file of each kind that is defined there."""
    for name in plan.scenario.fleet.kind_names():
        module_name, is_own, _ = name.partition(":")
        source = Path(sys.modules[module_name].__file__ or "") if is_own else None
        if source is not None and source.is_relative_to(Path.cwd()):
            copy = provided / source.relative_to(Path.cwd())
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, copy)
