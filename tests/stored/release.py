"""Where the files of each release lie, and how to read them so that additions do not count."""

import csv
from pathlib import Path

import pytest

RELEASE = Path(__file__).parent / "release-0.1.0"
"""The first one, whose files the tests of other parts read too."""


def stored_paths(pattern):
    """The paths that match within any release's folder."""
    paths = sorted(RELEASE.parent.glob(f"release-*/{pattern}"))
    assert paths, f"no release has {pattern}"
    return paths


def name_of(path):
    """Such as `0.1.0/runs/paper`."""
    return path.relative_to(RELEASE.parent).as_posix().removeprefix("release-")


def in_every_release(pattern):
    """A test case for each stored path that matches."""
    return [pytest.param(path, id=name_of(path)) for path in stored_paths(pattern)]


def columns_of(table):
    with table.open(newline="") as file:
        return {heading: cells for heading, *cells in zip(*csv.reader(file), strict=True)}


def assert_same_cells(now, then, heading):
    """To the last digit, but for two columns that come from single precision.

    numpy's exponential rounds differently with and without AVX-512, so a release differs from itself there.
    """
    if heading in ("relaxed_kw", "believed_kw"):
        assert list(map(float, now)) == pytest.approx(list(map(float, then)), rel=1e-5), heading
    else:
        assert now == then, heading


def fields_of(value, prefix=""):
    """Nested fields by their dotted names. The entries of a list of objects are numbered from 0."""
    if isinstance(value, list) and value and all(isinstance(entry, dict) for entry in value):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        return {prefix.rstrip("."): value}
    return {path: leaf for key in value for path, leaf in fields_of(value[key], f"{prefix}{key}.").items()}
