"""Users' files as text, whatever their encoding and line ends."""

import codecs
from pathlib import Path

from fleet_wire.errors import BadInputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = b"" if (size := path.stat().st_size) > most_bytes else file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise BadInputError(f"cannot read {path}: {cause}. Check the path and its permissions") from error
    if max(size, len(content)) > most_bytes:
        raise BadInputError(f"{path} is larger than the limit of {most_bytes / 1e6:g} MB: shorten it")
    return content


def read_text(path: Path, most_bytes: int) -> str:
    content = read_bytes(path, most_bytes)
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
