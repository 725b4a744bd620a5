"""Every link within the project leads somewhere. Links to the web are not followed."""

import re
from functools import cache
from urllib.parse import unquote, urlsplit

from tests.docs.pages import ROOT, Page, project_files

_SOURCE_SUFFIXES = {"", ".py", ".toml", ".yaml", ".yml", ".js", ".css", ".html", ".conf", ".md"}
_NAMED_PAGE = re.compile(r"(?<![\w/.])docs/[\w/-]+\.\w+(?:#[\w-]+)?")
page_at = cache(Page)


def leads_somewhere(link, folder, page=None):
    parts = urlsplit(link)
    if parts.scheme:
        return True
    target = (folder / unquote(parts.path)).resolve() if parts.path else page
    if not target.exists():
        return False
    return not parts.fragment or (
        target.suffix == ".md" and unquote(parts.fragment) in page_at(target).anchors
    )


def broken_links(root):
    return [
        f"{path.relative_to(root)}: {link}"
        for path in project_files(root)
        if path.suffix == ".md"
        for link in page_at(path).links
        if not leads_somewhere(link, path.parent, path)
    ]


def test_every_link_and_anchor_exists():
    assert broken_links(ROOT) == []


def test_every_page_that_the_source_names_exists():
    named = [
        (str(path.relative_to(ROOT)), link)
        for path in project_files()
        # What earlier releases wrote names the pages of their time.
        if path.suffix in _SOURCE_SUFFIXES and not path.is_relative_to(ROOT / "tests" / "stored")
        for link in _NAMED_PAGE.findall(path.read_text(encoding="utf-8", errors="replace"))
    ]
    assert named
    assert [(path, link) for path, link in named if not leads_somewhere(link, ROOT)] == []


def test_the_index_lists_every_page_and_every_picture_is_shown():
    def targets(path):
        return {(path.parent / urlsplit(link).path).resolve() for link in page_at(path).links}

    index = ROOT / "docs" / "README.md"
    pages = set(index.parent.rglob("*.md"))
    assert pages - targets(index) == {index}
    shown = set().union(*map(targets, [*pages, ROOT / "README.md"]))
    assert set(index.parent.glob("images/*")) - shown == set()


def test_broken_links_are_found(tmp_path):
    (tmp_path / "b.md").write_text("# PJM's `score`, in °C\n## Twice\n## Twice\n```sh\n# comment\n```\n")
    (tmp_path / "a.md").write_text(
        "# Top\n[a](#top) [b](b.md#pjms-score-in-c) [c](b.md#twice-1) `[code](none.md)`\n\n"
        '[d](#twice) [e\nwrapped](b.md#comment) [f](c.md) <img src="d.png">\n'
    )
    assert broken_links(tmp_path) == ["a.md: #twice", "a.md: b.md#comment", "a.md: c.md", "a.md: d.png"]
