"""The output of `ping` as a table of one column, with a row for each request that was sent.

A line that is deleted from a log may turn into a loss, or hide one. So a refusal advises a new
measurement, and an edit only where that is known to be safe.
"""

import re
from itertools import pairwise

from damavl_jax.errors import InputError
from damavl_jax.files.ping import unix, unix_lines, windows
from damavl_jax.files.ping.common import Line
from damavl_jax.files.table import Sheet, SheetRow
from damavl_jax.files.text import tidy

HEADING = "time"

# A time stamp may precede a line, but no cell of a table.
_LEAD = r'(?:[^,;|"\n]|[,|] |(?<=:\d\d),(?=\d+[\] ]))*'
_UNIX = re.compile(
    r"(?!.*:$)PING6?[ (][^,;]*\d\)? (?:data )?bytes"
    rf"|{_LEAD}(?:(?:icmp_[sr]eq|: seq)=\d+[,.]? \w| for icmp_seq[= ]\d+$)",
    re.I,
)
_WINDOWS = re.compile(
    rf"Pinging .* bytes of data:|{_LEAD}(?:{windows.REPLY.pattern})", re.I | re.ASCII
)
_TABLE_ROW = re.compile(
    r"(?!.*(?:[=%]|\bping |\bpipe ))"
    r"(?:.*\S(?<!:\d\d)[,;]\S.*|(?:.*[ |,;])?\d+(?:\.\d+)?(?: ?\w{1,3})?)",
    re.I,
)


def ping_table(path: str, text: str) -> Sheet | None:
    """The round-trip times, `inf` where no reply came, or None if `text` is not ping's."""
    # Where a long outage comes first, the first reply is far down.
    reply = text.find("TTL=", 20_000)
    later = text[text.rfind("\n", 0, reply) + 1 : reply + 300] if reply > 0 else ""
    sample = [line.text for line in _lines(text[:20_000] + "\n" + later)]
    if any(map(_UNIX.match, sample)):
        read = unix.read
    elif any(map(_WINDOWS.match, sample)):
        read = windows.read
    elif _holds_table(sample):  # A table may have a line of ping as its title.
        return None
    elif any(map(windows.has_totals, sample, sample[1:])):
        read = windows.read
    elif any(map(unix_lines.is_frame, sample)):
        read = unix.read
    else:
        return None
    if not (rows := read(path, _lines(text))):
        raise InputError(
            f"{path} is the output of ping, but lists no request. Run ping again, without -q or "
            "-f, until it prints its totals."
        )
    return Sheet(path, [SheetRow(0, (HEADING,)), *rows], "\t", "point")


def _holds_table(sample: list[str]) -> bool:
    """A lone line that ends with a number may be a note above a log, such as its date."""
    rows = [bool(_TABLE_ROW.fullmatch(line)) for line in sample]
    return any(map(all, pairwise([*rows, True])))


def _lines(text: str) -> list[Line]:
    tidied = (tidy(line[:300]) for line in text.split("\n"))
    return [Line(number, line) for number, line in enumerate(tidied, 1) if line]
