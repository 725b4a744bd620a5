"""The `format` key of each section that names a table."""

from typing import Literal

from pydantic import Field

from fleet_core.settings import Count, Settings


class TableFormat(Settings):
    """How a file is written. The reader infers whatever is left out."""

    encoding: str | None = Field(None, pattern=r"^[\w -]{1,40}$")
    separator: Literal["comma", "semicolon", "tab", "bar", "space", "spaces"] | None = None
    decimal: Literal["point", "comma"] | None = None
    header_line: Count | None = Field(None, ge=0)
    """Counted from 1. A file with no header has 0."""
