"""What a study shows in the terminal: its progress, and its table."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial

from rich import box
from rich.table import Table

from thermofleet.cli.terminal import plain_console, progress_bar
from thermofleet.results.folder import DEFAULT_PARENT, REPORT, RunFolder
from thermofleet.studies.files import RUNS


@contextmanager
def following(folder: RunFolder) -> Iterator[Callable[[int, int], None]]:
    """A bar of the runs done. If the study ends early, say where those are, or free its folder."""
    try:
        with progress_bar() as bar:
            yield partial(bar.show, "Runs")
    except BaseException:
        runs = folder.path / RUNS
        if runs.is_file() and runs.stat().st_size:
            plain_console(stderr=True).print(f"Stopped. The runs so far are in {runs}", soft_wrap=True)
        else:
            with suppress(OSError):
                runs.unlink()
                if folder.path.parent == DEFAULT_PARENT:
                    folder.path.rmdir()
        raise


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]], caption: str) -> None:
    """Headings wrap, but no cell is ever cut: a table too wide for the terminal overflows it."""
    console = plain_console()
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    cells = [[_printable(cell) for cell in row] for row in rows]
    width = 0
    for place, heading in enumerate(map(_printable, header)):
        least = max(map(len, [*heading.split(), *(row[place] for row in cells)]))
        table.add_column(
            heading, justify="right" if place else "left", min_width=least, max_width=max(least, 9)
        )
        width += max(least, 9) + 2
    for row in cells:
        table.add_row(*row)
    console.width = max(console.width, width)
    console.print(_printable(title), style="bold", soft_wrap=True)
    console.print(table)
    console.print(_printable(caption), style="dim", soft_wrap=True)


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text)


def print_files(folder: RunFolder) -> None:
    plain_console().print(f"Files: {folder.path}\nPage: {folder.path / REPORT}", soft_wrap=True)
