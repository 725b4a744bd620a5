"""The `thermofleet` command: its subcommands, its log and its exit status."""

import gc
import io
import logging
import os
import sys
import textwrap
from contextlib import suppress
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from fleet_core.errors import BadInputError, RunFailedError
from thermofleet import _PACKAGES
from thermofleet.cli.flag_groups import with_flag_groups
from thermofleet.cli.interrupts import interrupts_unwrapped, take_stop_signals

_HELP_WIDTH = 76
_COMMANDS = {
    "Run a fleet": ("run", "simulate", "init"),
    "Study runs": ("report", "compare", "capacity", "fit", "reproduce"),
    "One part at a time": ("broker", "aggregator", "agents", "bridge", "chaos"),
}


class _Command(TyperCommand):
    """Its help shows no type beside a flag that takes no value. typer would write "<bool>"."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_flag_types(super().get_params(ctx))

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Only here are the scenarios' files read, so that no run starts later for it."""
        own_help = self.help
        if any(parameter.name == "scenario" for parameter in self.params):
            self.help = f"{own_help}\n\n\b\nBuilt-in scenarios:\n{_built_in_scenarios()}"
        super().format_help(ctx, formatter)
        self.help = own_help


def _built_in_scenarios() -> str:
    from thermofleet.scenario.files import BUILT_IN_FOLDER, built_in_names

    names, lines = built_in_names(), []
    for name in names:
        # Each file opens with a comment of one line that describes it.
        description = (BUILT_IN_FOLDER / f"{name}.toml").read_text("utf-8").partition("\n")[0].lstrip("# ")
        label = f"  {name:{max(map(len, names))}}  "
        lines += textwrap.wrap(
            description,
            _HELP_WIDTH,
            break_on_hyphens=False,
            initial_indent=label,
            subsequent_indent=" " * len(label),
        )
    return "\n".join(lines)


class _Group(TyperGroup):
    """The same, for `thermofleet` itself."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_flag_types(super().get_params(ctx))


def _without_flag_types(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


app = typer.Typer(cls=_Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _add_commands() -> None:
    """A command is the function of its name in the module of its name. Only the one asked for is loaded."""
    asked = next((name for names in _COMMANDS.values() for name in names if sys.argv[1:2] == [name]), None)
    for panel, names in _COMMANDS.items():
        for name in names:
            if asked in (None, name):
                command = getattr(import_module(f"thermofleet.cli.{name}"), name)
                app.command(cls=_Command, rich_help_panel=panel)(with_flag_groups(command))


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"thermofleet {version('thermofleet')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Try demand response on a fleet of emulated household loads, over real MQTT.

    Start with `thermofleet run`. Exit status: 0 done, 1 the run failed, 2 bad input, 130 interrupted.
    """


class _LineHandler(logging.Handler):
    """Looks up stderr for each line, because a progress bar takes it over."""

    def emit(self, record: logging.LogRecord) -> None:
        # A closed terminal or pipe must not stop a bridge from handing its units back.
        with suppress(OSError):
            _say(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def _say(text: str) -> None:
    """One line, in which a user's or a peer's text cannot work the terminal."""
    line = "".join(char if char.isprintable() else " " for char in text)
    sys.stderr.write(line + "\n")


def main() -> None:
    # Nothing here gains from BLAS threads, and each costs memory in every process.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and little garbage: collecting less often shortens every start.
    gc.set_threshold(20_000)
    # Looking for plugins reads every installed package's metadata.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    take_stop_signals()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    for package in _PACKAGES:
        logging.getLogger(package).addHandler(_LineHandler())
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        with interrupts_unwrapped():
            _add_commands()
            app(prog_name="thermofleet")
    except (BadInputError, RunFailedError) as error:
        _say(f"Error: {error}")
        sys.exit(2 if isinstance(error, BadInputError) else 1)
    except MemoryError:
        _say("Error: out of memory. Run fewer loads or rounds")
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
