"""The paths, users and ports that compose/compose.yaml and the Dockerfile give the containers."""

from pathlib import Path

CHECKOUT, RUNS = Path("/checkout"), Path("/runs")
CREDENTIALS, FOR_BROKER, FOR_AGENTS = Path("/credentials"), Path("/for-broker"), Path("/for-agents")
CURRENT_RUN = FOR_AGENTS / "current"
"""Names the folder beside it from which the agents take their scenario, their key and any CA."""
CA_FILE = "ca.pem"
IMAGE_USER, BROKER_USER = 10001, 1883
BROKER_PORT = 1883


def broker_at(provided: Path) -> tuple[str, Path | None]:
    """The broker's URL and its CA, for the run whose folder under FOR_AGENTS is `provided`."""
    if (provided / CA_FILE).exists():
        return f"mqtts://broker:{BROKER_PORT}", provided / CA_FILE
    return f"mqtt://broker:{BROKER_PORT}", None
