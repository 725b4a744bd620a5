"""Reads the project's Markdown as GitHub renders it."""

import os
import re
from collections import Counter
from html.parser import HTMLParser
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
_MARKDOWN = MarkdownIt().enable("table")
_NOT_OURS = {"node_modules", "runs", "build", "dist", "__pycache__"}


def project_files(root=ROOT):
    for folder, subfolders, names in os.walk(root):
        subfolders[:] = [name for name in subfolders if name not in _NOT_OURS and not name.startswith(".")]
        yield from (Path(folder, name) for name in sorted(names))


class Page(HTMLParser):
    """`links` holds the target of each link and picture, and `anchors` what a link may have after its #."""

    def __init__(self, path):
        super().__init__()
        self.links, self.anchors = [], set()
        self._heading, self._times_seen = None, Counter()
        self.feed(_MARKDOWN.render(path.read_text(encoding="utf-8")))

    def handle_starttag(self, tag, attrs):
        self.links += [value for name, value in attrs if name in ("href", "src")]
        self.anchors |= {value for name, value in attrs if name in ("id", "name")}
        if re.fullmatch(r"h\d", tag):
            self._heading = ""

    def handle_data(self, data):
        if self._heading is not None:
            self._heading += data

    def handle_endtag(self, tag):
        if re.fullmatch(r"h\d", tag):
            anchor = re.sub(r"[^\w\- ]", "", self._heading.lower()).replace(" ", "-")
            repeats = self._times_seen[anchor]
            self.anchors.add(f"{anchor}-{repeats}" if repeats else anchor)
            self._times_seen[anchor] += 1
            self._heading = None


def code_blocks(path):
    """The language and the text of each fenced block."""
    tokens = _MARKDOWN.parse(path.read_text(encoding="utf-8"))
    return [(token.info, token.content) for token in tokens if token.type == "fence"]
