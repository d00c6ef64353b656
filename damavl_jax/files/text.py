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
_AS_CSV = "Save the table as CSV"
_UNPACK = "Unpack it first"
_NOT_TEXT = {
    b"PK\x03\x04": (
        "a zip archive, such as an .xlsx, .ods or .npz file",
        "If it is an .xlsx or .npz file, give it that suffix; otherwise save the table as CSV",
    ),
    b"\xd0\xcf\x11\xe0": ("an old or password-protected Excel workbook", f"{_AS_CSV} or .xlsx"),
    b"\x1f\x8b": ("compressed with gzip", f"{_UNPACK}, or for R's .rds use write.csv"),
    b"\xfd7zXZ": ("compressed with xz", _UNPACK),
    b"BZh91AY": ("compressed with bzip2", _UNPACK),
    b"\x28\xb5\x2f\xfd": ("compressed with zstd", _UNPACK),
    b"\x93NUMPY": ("a NumPy array", "Save it with np.savez or np.savetxt"),
    b"PAR1\x15": ("a Parquet file", _AS_CSV),
    b"ARROW1\0": ("an Arrow or Feather file", _AS_CSV),
    b"\x89HDF": ("an HDF5 or netCDF file", _AS_CSV),
    b"MATLAB 5.0 MAT": ("a MATLAB file", _AS_CSV),
    b"SQLite format 3\0": ("an SQLite database", _AS_CSV),
    b"\x80\x04\x95": ("a Python pickle", _AS_CSV),
    b"\x80\x05\x95": ("a Python pickle", _AS_CSV),
    b"%PDF-": ("a PDF document", _AS_CSV),
    b"\xd4\xc3\xb2\xa1": ("a packet capture", "Export its times as CSV"),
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
    for start, (kind, remedy) in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{path} is {kind}, not text. {remedy}.")
    encoding = _marked_encoding(data) or encoding
    text = _decode(data, encoding, path) if encoding else data.decode("utf-8", "surrogateescape")
    # Python's csv module ends lines with \r\r\n on Windows, unless the file has newline="".
    text = re.sub(r"\r\r\n|\r\n?", "\n", text.lstrip("\ufeff"))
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
