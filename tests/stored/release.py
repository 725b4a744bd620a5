"""Where the files of each release lie, and how to read them so that additions do not count."""

import csv
from pathlib import Path

import pytest

RELEASE = Path(__file__).parent / "release-0.1.0"


def in_every_release(pattern):
    """Test cases for the stored paths that match, with names such as `0.1.0/runs/paper`."""
    here = Path(__file__).parent
    paths = sorted(here.glob(f"release-*/{pattern}"))
    assert paths, pattern
    return [
        pytest.param(path, id=path.relative_to(here).as_posix().removeprefix("release-")) for path in paths
    ]


def columns_of(table):
    with table.open(newline="") as file:
        return {heading: cells for heading, *cells in zip(*csv.reader(file), strict=True)}


def fields_of(value, prefix=""):
    """Nested fields by their dotted names. The entries of a list of objects are numbered from 0."""
    if isinstance(value, list) and value and all(isinstance(entry, dict) for entry in value):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        return {prefix.rstrip("."): value}
    return {path: leaf for key in value for path, leaf in fields_of(value[key], f"{prefix}{key}.").items()}
