"""`python -m thermofleet.compose aggregator|agents`: the commands of the two services. Not for users."""

import sys

from thermofleet.cli.flag_groups import with_flag_groups
from thermofleet.cli.main import app, main


def _serve(service: str) -> None:
    """As hidden commands, the services get the command line's flags, log and exit status."""
    from thermofleet.compose import agents_service, aggregator_service

    if service == "aggregator":
        command, arguments = with_flag_groups(aggregator_service.serve), aggregator_service.arguments()
    else:
        command, arguments = with_flag_groups(agents_service.serve), []
    app.command(f"compose-{service}", hidden=True)(command)
    sys.argv[1:] = [f"compose-{service}", *arguments]
    main()


if __name__ == "__main__":
    _serve(sys.argv[1])
