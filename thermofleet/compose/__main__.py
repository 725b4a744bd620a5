"""`python -m thermofleet.compose aggregator|agents|broker`: the commands of the containers. Not for users."""

import sys

from thermofleet.cli.flag_groups import with_flag_groups
from thermofleet.cli.main import app, main


def _serve(service: str) -> None:
    """As hidden commands, the services get the command line's flags, log and exit status."""
    from thermofleet.compose import agents_service, aggregator_service, broker_service

    if service == "aggregator":
        command, arguments = with_flag_groups(aggregator_service.serve), aggregator_service.arguments()
    elif service == "broker":
        command, arguments = with_flag_groups(broker_service.serve), sys.argv[2:]
    else:
        command, arguments = with_flag_groups(agents_service.serve), []
    app.command(f"compose-{service}", hidden=True)(command)
    sys.argv[1:] = [f"compose-{service}", *arguments]
    main()


if __name__ == "__main__":
    _serve(sys.argv[1])
