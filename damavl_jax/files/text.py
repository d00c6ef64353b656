"""Text files in the encodings that editors, shells and spreadsheets write."""

import codecs
import re
import unicodedata
import warnings

from damavl_jax.errors import InputError
from damavl_jax.files.access import FilePath, open_file

MAX_TEXT_BYTES = 32_000_000

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive, such as an .xlsx or .npz file",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"\x93NUMPY": "a NumPy array",
}
# `surrogateescape` turns each byte that is not UTF-8 into U+DC00 plus the byte.
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f\u200b\ufeff]")


def read_text(path: FilePath, encoding: str | None = None, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The text of a file, with `\\n` line ends and no byte-order mark.

    UTF-8, UTF-16 and UTF-32 are recognised. A file does not record its code page, so unless
    `encoding` names one, other bytes are read as Windows-1252 with a warning.
    """
    with open_file(path) as file:
        try:
            data = file.read(max_bytes + 1)
        except OSError as error:
            raise InputError(f"{path}: cannot read it ({error.strerror}). Copy it again.") from None
    if len(data) > max_bytes:
        raise InputError(f"{path} is over the limit of {max_bytes:,} bytes. Use a smaller file.")
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{path} is {kind}, not text. Correct its suffix, or save it as text.")
    encoding = _marked_encoding(data) or encoding
    text = _decode(data, encoding, path) if encoding else data.decode("utf-8", "surrogateescape")
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if stray := _ESCAPED_BYTE.search(text):
        line = text.count("\n", 0, stray.start()) + 1
        warnings.warn(
            f"{path}, line {line}: not UTF-8, so read as the code page Windows-1252. "
            "If names look wrong, save the file as UTF-8 or give its encoding.",
            stacklevel=2,
        )
        return text.translate(_WINDOWS_1252)
    return text


def tidy(label: str) -> str:
    """`label` with composed accents, single spaces and no invisible characters."""
    if not (label.isascii() and label.isprintable()):
        label = unicodedata.normalize("NFC", _INVISIBLE.sub("", label))
    return " ".join(label.split())


def quote(text: str) -> str:
    """`text` in quotes, short enough for a message."""
    return repr(text if len(text) <= 40 else text[:39] + "…")


def _marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of unmarked UTF-16."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if abs(odd - even) > len(data[:200]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode(data: bytes, encoding: str, path: FilePath) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: not valid {encoding} text. Save the file as UTF-8."
        ) from None
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"{path}: unknown encoding {encoding!r}. Use a name such as cp1251, cp932 or gbk."
        ) from None
