"""An agents container: it hosts a slice of whichever run the aggregator has begun, one run after another."""

import logging
import os
import sys
import threading
import time
from typing import NoReturn

from fleet_core.errors import BadInputError, RunFailedError
from thermofleet.cli.agents import agents
from thermofleet.cli.network_flags import LoginFlags
from thermofleet.cli.scenario_flags import ScenarioFlags
from thermofleet.compose import layout

_LOOK_EVERY_S = 0.2


def serve() -> None:
    """It stays after a run, or Compose's --exit-code-from would stop the aggregator before its report."""
    from broker.credentials import DEVICE_KEY

    if not layout.CURRENT_RUN.exists():
        logging.getLogger(__name__).info("Waiting for the aggregator to provide the scenario")
    while not layout.CURRENT_RUN.exists():
        time.sleep(_LOOK_EVERY_S)
    run_name = layout.CURRENT_RUN.read_text()
    threading.Thread(target=_follow_the_next_run, args=[run_name], daemon=True).start()
    provided = layout.FOR_AGENTS / run_name
    # The files of the user's own kinds of load lie there.
    sys.path.append(str(provided))
    url, ca_file = layout.broker_at(provided)
    login = LoginFlags(device_key_file=provided / DEVICE_KEY, ca_file=ca_file)
    try:
        agents(flags=ScenarioFlags(str(provided)), login=login, share="auto", broker=url)
    except (BadInputError, RunFailedError):
        if layout.CURRENT_RUN.read_text() == run_name:
            raise
    _start_afresh()


def _follow_the_next_run(run_name: str) -> NoReturn:
    """The volume may hold an earlier run's files when the container starts."""
    while layout.CURRENT_RUN.read_text() == run_name:
        time.sleep(_LOOK_EVERY_S)
    _start_afresh()


def _start_afresh() -> NoReturn:
    os.execv(sys.executable, sys.orig_argv)
