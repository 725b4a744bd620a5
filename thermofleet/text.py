"""Users' files as text, whatever their encoding and line ends."""

import codecs
import logging
import re
from pathlib import Path

from fleet_core.errors import BadInputError

_log = logging.getLogger(__name__)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a]")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_WESTERN = "cp1252"
_CODE_PAGES = [_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "cp950"]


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
    return decode(read_bytes(path, most_bytes), path)


def decode(content: bytes, path: Path, encoding: str | None = None, key: str | None = None) -> str:
    """The text, with \\n for every line end. `key` is the scenario's key that gives the `encoding`."""
    try:
        text = content.decode(encoding or _unicode_form(content))
    except (UnicodeError, LookupError) as error:
        if encoding:
            remedy = f"leave out {key}, or give another, such as cp1252"
            raise BadInputError(f"{path.name} cannot be read as {encoding} ({error}): {remedy}") from None
        text = _decode_legacy(content.removeprefix(codecs.BOM_UTF8), path, key)
    if len(_CONTROL.findall(text[:4096].rstrip("\0"))) > 0.02 * len(text[:4096]) + 1:
        raise BadInputError(f"{path} is not a text file: unpack it, or save it as text in UTF-8")
    # Old tools end a file with Ctrl-Z or pad it, and joining files leaves marks in the middle.
    text = text.replace("\0", "").rstrip("\x1a").replace("\ufeff", "")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unicode_form(content: bytes) -> str:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    # Without a mark, UTF-16 shows in the zero half of each digit and Latin letter.
    head = content[:4096]
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return name
    return "utf-8"


def _decode_legacy(content: bytes, path: Path, key: str | None) -> str:
    head = content[:1_000_000].decode(errors="surrogateescape")
    strays = len(_STRAY_BYTE.findall(head))
    if sum(not char.isascii() for char in head) >= 3 * strays:
        # UTF-8, with a few letters pasted in from elsewhere.
        text = content.decode(errors="surrogateescape")
        return _STRAY_BYTE.sub(lambda at: bytes([ord(at[0]) & 0xFF]).decode(_WESTERN, "replace"), text)
    code_page = _code_page(content)
    remedy = f". --set {key}=NAME overrules that" if key else ""
    _log.info("%s is not UTF-8, so it is read as %s%s", path.name, code_page, remedy)
    return content.decode(code_page, errors="replace")


def _code_page(content: bytes) -> str:
    from charset_normalizer import from_bytes

    telling = b"\n".join(line for line in content[:1_000_000].splitlines() if not line.isascii())
    matches = from_bytes(telling, cp_isolation=_CODE_PAGES)
    # A few accents fit many code pages. Then the commonest is likelier than the detector's first choice.
    few_accents = sum(byte > 127 for byte in telling) <= 3
    if few_accents or any(_WESTERN in match.could_be_from_charset for match in matches):
        return _WESTERN
    return best.encoding if (best := matches.best()) else _WESTERN
