"""What a line of ping says on Linux, macOS, the BSDs and BusyBox.

Only iputils, the usual ping of Linux, is translated. Its lines are known by their shape.
"""

import re
from typing import NamedTuple

from damavl_jax.files.ping.common import ADDRESS, IPV6

SEQUENCE = re.compile(r"(?<![a-z\d_])(?:icmp_[sr]eq|seq)[= ](\d{1,9})(?!\d)", re.I)
TIME = re.compile(r"\w[=<] ?(\d+(?:[.,]\d+)?) ?(?:ms|msec|мс|мсек|ミリ秒|毫秒)\b", re.I)

_HEADER = re.compile(
    r"(?:^|[\d\]:|-] )PING6?[ (].*\d\)? (?:data )?(?:byte|octets)"
    rf"|{ADDRESS}\) (?:.*\D)?\d+\(\d+\)"
    rf"|\({IPV6}(?:%[\w.-]+)?\)\)? (?:.* )?\d+[^\d=]+$",
    re.I,
)
# iputils has this colon only after a source and a device, as in `from ::1 lo: 56 data bytes`.
_HEADER_FROM_ZERO = re.compile(
    r"PING6?\(\d+=|PING6? \S+(?: \(.*\))?(?: from \S+)?: (?:\d+|\([\d. ]+\)) [a-z]", re.I
)
_LINE_FROM_ZERO = re.compile(r": seq=|hlim=|timeout for icmp_seq", re.I)
_LINE_FROM_ONE = re.compile(r"icmp_req=|no answer yet", re.I)
_TITLE = re.compile(r"--- ?.*(?:ping|stat|стат|統計|统计|통계).*---$", re.I)
_ENGLISH_TOTALS = re.compile(r"\b(\d{1,9}) packets transmitted, (\d{1,9}) (?:packets )?received")
# The last two counts, because a time stamp may hold others.
_TOTALS = re.compile(
    r".*(?<![\d.:/+-])(\d{1,9})[^\d,，、،%]*[,，、،][^\d,，、،%+]+(\d{1,9})[^\d,，、،%]*,\D.*%"
)
_UNPRINTED = re.compile(r"(\d{1,9}) packets out of wait time")


class Totals(NamedTuple):
    sent: int
    printed: int  # the replies that have a line, without duplicates
    origin: int  # the first sequence number of the pings that word their totals in this way


def header_origin(text: str) -> int | None:
    """The first sequence number of the ping that starts with this line, if any does."""
    if not _HEADER.search(text):
        return None
    return 0 if _HEADER_FROM_ZERO.search(text) else 1


def line_origin(text: str) -> int | None:
    """The first sequence number, if only one kind of ping writes such a line on a request."""
    if _LINE_FROM_ZERO.search(text):
        return 0
    # All but iputils give every time three decimals.
    rounded = (time := TIME.search(text)) and not re.search(r"\.\d{3}$", time[1])
    return 1 if rounded or _LINE_FROM_ONE.search(text) else None


def totals(text: str) -> Totals | None:
    """Every translation counts the requests first, and then the replies."""
    if not (counts := _ENGLISH_TOTALS.search(text) or _TOTALS.match(text)):
        return None
    late = _UNPRINTED.search(text)
    printed = int(counts[2]) - (int(late[1]) if late else 0)
    return Totals(int(counts[1]), printed, 0 if "packets received" in text else 1)


def is_title(text: str) -> bool:
    """Whether it is the line above the totals."""
    return bool(_TITLE.search(text))


def is_frame(text: str) -> bool:
    """Whether it is one of the lines that ping prints around its replies."""
    return header_origin(text) is not None or is_title(text) or bool(_ENGLISH_TOTALS.search(text))
