"""One self-contained HTML page. Everything given to it is text, and is shown as text.

    page = Page("Two controllers", "1,000 loads · 5 seeds")
    page.verdict("bogd-plus followed the setpoint best.", "good")
    page.tiles([Tile("RMSE", "187 kW", "7.8% of the mean setpoint")])
    page.section("Tracking")
    page.prose("One line a controller.")
    lines = [line(name, drop, rmse_kw[name], **style(place)) for place, name in enumerate(rmse_kw)]
    page.chart("Error against loss", figure(lines, "Drop rate", "RMSE (kW)"), "Means over seeds.")
    page.table(["Controller", "RMSE (kW)"], [["bogd", "292.1"], ["bogd-plus", "187.4"]])
    path.write_bytes(page.html())

`figure`, `line`, `style` and the palette are in figures.py, but any plotly figure dict will do.
Charts and tables with `half=True` share a row on a wide screen.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import Literal, NamedTuple

from fleet_core.errors import RunFailedError
from thermofleet.report.figures import Figure, plotly_ready, script_json

ASSETS = Path(__file__).with_name("assets")
MARK = '<meta name="generator" content="thermofleet">'
Tone = Literal["good", "warning", "bad", "neutral"]

# Nothing may be fetched, whatever a figure asks for.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; "
    "img-src data: blob:"
)
_NUMERIC_CELL = re.compile(r"[-+−±<>≤≥]?\s?\d.{0,40}|n/a|–|", re.DOTALL)


class Tile(NamedTuple):
    """A headline figure with its label and a short note."""

    label: str
    value: str
    note: str = ""
    tone: Tone = "neutral"


class Page:
    """An HTML page, built from top to bottom."""

    def __init__(self, title: str, subtitle: str = "", kind: str = "Report") -> None:
        self._title, self._subtitle, self._kind = title, subtitle, kind
        self._parts: list[str] = []

    def verdict(self, text: str, tone: Tone = "neutral", detail: str = "") -> None:
        """The finding in one sentence, and in `detail` whatever qualifies it."""
        self._parts.append(
            f'<div class="verdict {escape(tone)}"><strong>{escape(text)}</strong> '
            f"<span>{escape(detail)}</span></div>"
        )

    def tiles(self, tiles: Iterable[Tile]) -> None:
        cells = (
            f'<div class="tile {escape(tile.tone)}"><dt>{escape(tile.label)}</dt>'
            f'<dd class="value">{escape(tile.value)}</dd><dd class="note">{escape(tile.note)}</dd></div>'
            for tile in tiles
        )
        self._parts.append(f'<dl class="tiles">{"".join(cells)}</dl>')

    def section(self, heading: str) -> None:
        self._parts.append(f"<h2>{escape(heading)}</h2>")

    def prose(self, text: str) -> None:
        self._parts.append(f'<p class="prose">{escape(text)}</p>')

    def code(self, label: str, text: str, folded: bool = True) -> None:
        self._parts.append(
            f'<details class="card"{"" if folded else " open"}><summary>{escape(label)}</summary>'
            f"<pre>{escape(text)}</pre></details>"
        )

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[object]], note: str = "", half: bool = False
    ) -> None:
        """The first column names the rows. Any other that holds only numbers is set to the right."""
        cells = [[str(cell) for cell in row] for row in rows]
        kinds = [
            ' class="number"' if place and all(_NUMERIC_CELL.fullmatch(row[place]) for row in cells) else ""
            for place in range(len(header))
        ]

        def markup(tag: str, row: Sequence[str]) -> str:
            pairs = zip(kinds, row, strict=True)
            return f"<tr>{''.join(f'<{tag}{kind}>{escape(cell)}</{tag}>' for kind, cell in pairs)}</tr>"

        self._parts.append(
            f'<div class="card{" half" if half else ""}"><div class="scroller" tabindex="0"><table>'
            f"<thead>{markup('th', header)}</thead>"
            f"<tbody>{''.join(markup('td', row) for row in cells)}</tbody></table></div>"
            f'<p class="note">{escape(note)}</p></div>'
        )

    def chart(self, title: str, figure: Figure, note: str = "", half: bool = False) -> None:
        self.chart_choice(title, {"": figure}, note, half)

    def chart_choice(
        self, title: str, figures: Mapping[str, Figure], note: str = "", half: bool = False
    ) -> None:
        """One chart, with a menu of the figures that it can show."""
        options = "".join(f"<option>{escape(label)}</option>" for label in figures)
        menu = f'<select aria-label="{escape(title)}">{options}</select>' if len(figures) > 1 else ""
        self._parts.append(
            f'<figure class="card chart{" half" if half else ""}"><figcaption><h3>{escape(title)}</h3>{menu}'
            '<button type="button" class="export" title="Download this figure">SVG</button></figcaption>'
            f'<div class="plot"></div><p class="note">{escape(note)}</p><script type="application/json">'
            f"{script_json(plotly_ready(list(figures.values())))}</script></figure>"
        )

    def html(self) -> bytes:
        # The scripts come last, so that the words show while plotly is still being parsed.
        words = (
            f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">{MARK}'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">'
            f"<title>{escape(self._title)} · thermofleet</title>"
            f"<style>{(ASSETS / 'page.css').read_text('utf-8')}</style></head>\n<body><header>"
            f'<p class="brand">thermofleet <span>{escape(self._kind)}</span></p>'
            f'<h1>{escape(self._title)}</h1><p class="subtitle">{escape(self._subtitle)}</p></header>\n<main>'
            + "\n".join(self._parts)
            + "</main>\n"
        )
        scripts = (plotly_script().read_bytes(), (ASSETS / "charts.js").read_bytes(), b"Charts.drawStored();")
        elements = (part for script in scripts for part in (b"<script>", script, b"</script>\n"))
        return b"".join([words.encode(errors="replace"), *elements, b"</body></html>\n"])


def plotly_script() -> Path:
    """Found without importing plotly, which takes longer than a short run does."""
    package = find_spec("plotly")
    if package is not None and package.origin is not None:
        path = Path(package.origin).with_name("package_data") / "plotly.min.js"
        if path.is_file():
            return path
    raise RunFailedError("cannot find plotly.min.js, which draws the charts: reinstall the plotly package")
