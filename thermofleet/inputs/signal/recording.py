"""requests.csv: the live setpoints that a run was asked for, a row for each change."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from aggregator.dispatch.live.source import Change
from aggregator.dispatch.live.topic import MAX_SETPOINT_KW
from fleet_core.errors import BadInputError
from thermofleet.text import read_text

REQUESTS = "requests.csv"
HEADER = "round,setpoint_kw"
_MOST_BYTES = 200_000_000


def request_row(change: Change) -> tuple[int, float | str]:
    return change[0], "" if change[1] is None else change[1]


def recording_lines(changes: Sequence[Change]) -> Iterator[str]:
    yield HEADER
    yield from (",".join(map(str, request_row(change))) for change in changes)


def read_recording(path: Path) -> list[Change]:
    remedy = f"Name the {REQUESTS} of a run, as it was written"
    header, *lines = read_text(path, _MOST_BYTES).splitlines() or [""]
    if header.strip() != HEADER:
        raise BadInputError(f"{path} does not begin with {HEADER}. {remedy}")
    changes: list[Change] = []
    for number, line in enumerate(lines, 2):
        if not line.strip():
            continue
        try:
            first, second = line.split(",")
            change = int(first), float(second) if second.strip() else None
            if (
                change[0] <= (changes[-1][0] if changes else 0)
                or not 0 <= (change[1] or 0) <= 2 * MAX_SETPOINT_KW
            ):
                raise ValueError
        except ValueError:
            raise BadInputError(
                f"{path}, line {number}, is not a later round with its kW. {remedy}"
            ) from None
        changes.append(change)
    return changes


def recorded_rounds(path: Path) -> int | None:
    """How far the run got, if the recording still lies in its folder."""
    if not (table := path.with_name("rounds.csv")).is_file():
        return None
    try:
        with table.open("rb") as file:
            rounds = sum(line.endswith(b"\n") for line in file) - 1
    except OSError as error:
        raise BadInputError(
            f"cannot read {table}: {error.strerror}. A replay takes its length from it"
        ) from error
    if rounds < 1:
        raise BadInputError(
            f"{table} holds no round, so there is nothing to replay: name a run that played one"
        )
    return rounds
