"""The ping of Windows, which prints a line for each request and no sequence numbers.

Lines are known by their shape, which all languages and code pages share. Only a timeout has
none, so a line of unknown words is a loss if the totals confirm that.
"""

import re
import warnings

from damavl_jax.errors import InputError
from damavl_jax.files.ping.common import (
    ADDRESS,
    COUNT,
    CUT_OFF,
    IPV6,
    LOST,
    Line,
    check_length,
    resembles_totals,
)
from damavl_jax.files.table import SheetRow
from damavl_jax.files.text import quote

# Text in a wrong code page may hold digits of other scripts, hence re.ASCII.
REPLY = re.compile(
    r"=\d+ [^=<\d]+([=<]) ?(\d{1,9}) ?[^\s\d]{1,9} TTL=\d+$"
    rf"|{IPV6}(?:%\d+)?[^=<\d,;]*: [^=<\d,;]+([=<]) ?(\d{{1,9}}) ?(?:ms|[^\s\x00-\x7f]{{1,2}})$",
    re.I | re.ASCII,
)
_LOSS = re.compile(
    "timed out|unreachable|general failure|transmit failed|expired in transit|"
    "berschreitung der|nicht erreichbar|lai d.attente|tiempo de espera|esgotado",
    re.I,
)
_ADDRESS = re.compile(ADDRESS, re.I)
_ROUTER = re.compile(rf"{ADDRESS}|unreachable|expired", re.I)
_TOTALS = re.compile(
    r"= ?(\d{1,9})[^\d=]+= ?(\d{1,9})[^\d=]+(?<!TTL)= ?\d++(?:$| ?[(,.]|.*%)", re.ASCII
)
_HALF_TOTALS = re.compile(r"[^=]*= ?\d+, [^\d=]+= ?\d+,", re.ASCII)
_TIMES = re.compile(r"(?: = \d+ ?[^\d\s,(][^=]*){3}$", re.ASCII)
_ASIDE = re.compile(
    r" = |%(?!\d+:)|^[^(]*\),$|^(?:PS )?\w:\\|^(?:\^C|(?:Control|Ctrl|Strg)-\w+|#|```)", re.I
)
_INTERIM = re.compile(r"(?:Control|Ctrl|Strg)-\w\w", re.I)
_COLONS = (":", "：")
_AGAIN = "Measure again with `ping -n COUNT HOST`, and keep its whole output."
_IN_ENGLISH = (
    "If that is refused too, make English the display language of Windows, or measure with "
    "`LC_ALL=C ping` in WSL: LC_ALL has no effect on the ping of Windows."
)

_Block = list[tuple[Line, tuple[str, ...]]]  # A line of unknown words has no cells.


def has_totals(title: str, below: str) -> bool:
    """Whether these are the first two lines of the totals."""
    counts = _TOTALS.search(below) or _HALF_TOTALS.fullmatch(below)
    return title.endswith(_COLONS) and bool(counts and _ADDRESS.search(title))


def read(path: str, lines: list[Line]) -> list[SheetRow]:
    log = _WindowsLog(path, lines[-1])
    texts = ["", *(line.text for line in lines), ""]
    for above, line, below in zip(texts, lines, texts[2:], strict=False):
        if _HALF_TOTALS.fullmatch(line.text):  # Some languages wrap the totals.
            log.add(Line(line.number, f"{line.text} {below}"), above, "")
        elif not _HALF_TOTALS.fullmatch(above):
            log.add(line, above, below)
    log.end_run()
    check_length(path, len(log.rows))
    return log.rows


class _WindowsLog:
    def __init__(self, path: str, end: Line) -> None:
        self.path, self.end = path, end
        self.rows: list[SheetRow] = []
        self.block: _Block = []  # the lines since the last totals
        self.counted = (0, 0)  # this run's requests and replies at its last totals
        self.begun = False  # whether any run has
        self.running = False

    def add(self, line: Line, above: str, below: str) -> None:
        text = line.text
        if reply := REPLY.search(text):
            sign, time = filter(None, reply.groups())
            self._request(line, ("0 ms" if sign == "<" else f"{time} ms",))
        elif totals := _TOTALS.search(text):
            self._confirm(line, int(totals[1]), int(totals[2]))
        elif text.endswith(_COLONS):
            if _is_header(text, below):
                self._start()
        elif _LOSS.search(text):
            self._request(line, LOST)
        elif re.search(r"TTL=|[=<][0-9]|< [0-9]", text, re.I):
            if line == self.end and any(cells for _, cells in self.block) and "," not in text:
                raise line.error(self.path, f"the reply {quote(text)} {CUT_OFF}")
            raise self._foreign(line, f"the reply {quote(text)} is damaged, or")
        elif self.running and _may_be_totals(text, above):
            raise self._foreign(line, f"ping's totals, {quote(text)}, are damaged, or")
        elif _ASIDE.search(text):
            self.running |= bool(_INTERIM.match(text))
        else:
            self.block.append((line, ()))

    def end_run(self) -> None:
        """With no totals, nothing can confirm a line of unknown words."""
        block = self._without_title()
        if block != self.block and not re.search("Reply from|Request timed", block[0][0].text):
            self._warn_of_title(self.block[0][0])
        for line, cells in block:
            if not cells:
                cause = f"no totals follow to show if {quote(line.text)} is a timeout. It may be"
                raise self._foreign(line, cause)
            self.rows.append(SheetRow(line.number, cells))

    def _without_title(self) -> _Block:
        """Unknown words above an excerpt may be its title."""
        first = next((index for index, (_, cells) in enumerate(self.block) if cells), 0)
        return self.block if self.begun else self.block[first:]

    def _start(self) -> None:
        if self.running:
            self.end_run()
        self.block, self.counted, self.begun, self.running = [], (0, 0), True, True

    def _request(self, line: Line, cells: tuple[str, ...]) -> None:
        self.block.append((line, cells))
        self.running = True

    def _confirm(self, totals: Line, sent: int, received: int) -> None:
        known = [(line, cells) for line, cells in self.block if cells]
        replies = sum(cells != LOST for _, cells in known)
        # Ctrl+Break prints the totals so far, and goes on.
        counts = [(sent, received), (sent - self.counted[0], received - self.counted[1])]
        for block in (known, self.block, self._without_title()):
            # Windows counts a router's error as a reply.
            errors = sum(cells in ((), LOST) and bool(_ROUTER.search(t)) for (_, t), cells in block)
            if any(len(block) == s and replies <= r <= replies + errors for s, r in counts):
                self.rows += [SheetRow(line.number, cells or LOST) for line, cells in block]
                self.block, self.counted = [], (sent, received)
                self.begun, self.running = True, False
                return
        if any(len(block) == s for block in (known, self.block) for s, _ in counts):
            cause = f"ping counts {received} replies, but {replies} are listed above."
        else:
            cause = f"ping counts {sent} requests, but {len(known)} are listed above."
        if len(known) < len(self.block):
            raise self._foreign(totals, f"{cause} Lines are missing, added or")
        raise totals.error(self.path, f"{cause} Lines are missing or added. {_AGAIN}")

    def _foreign(self, line: Line, start: str) -> InputError:
        cause = f"{start} in a language or encoding that cannot be read."
        return line.error(self.path, f"{cause} {_AGAIN} {_IN_ENGLISH}")

    def _warn_of_title(self, line: Line) -> None:
        warnings.warn(
            f"{self.path}, line {line.number}: {quote(line.text)} is skipped as a title, but may "
            "be a timeout in another language. Give ping's whole output, whose totals settle that.",
            stacklevel=2,
        )


def _is_header(text: str, below: str) -> bool:
    """It has an address and a size. So may the title of the totals, after a time stamp."""
    named = _ADDRESS.search(text) or text.startswith("Pinging ")
    return bool(named and COUNT.search(text)) and not has_totals(text, below)


def _may_be_totals(text: str, above: str) -> bool:
    if _TIMES.search(text):
        return False
    titled = above.endswith(_COLONS) and _ADDRESS.search(above) and " = " in text
    return bool(titled) or "Sent = " in text or resembles_totals(text)
