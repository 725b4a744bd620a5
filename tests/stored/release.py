"""Where the files of release 0.1.0 lie, and how to read them so that additions do not count."""

import csv
from pathlib import Path

RELEASE = Path(__file__).parent / "release-0.1.0"


def columns_of(table):
    with table.open(newline="") as file:
        return {heading: cells for heading, *cells in zip(*csv.reader(file), strict=True)}


def fields_of(value, prefix=""):
    """Nested fields by their dotted names."""
    if not isinstance(value, dict):
        return {prefix.rstrip("."): value}
    return {path: leaf for key in value for path, leaf in fields_of(value[key], f"{prefix}{key}.").items()}
