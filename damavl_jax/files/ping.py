"""The output of `ping` as a table of one column, with a row for each request that was sent."""

import re

from damavl_jax.errors import InputError
from damavl_jax.files.delimited import check_size
from damavl_jax.files.table import Row, Table
from damavl_jax.files.text import quote, tidy

HEADING = "time"
_LOST = "inf"
_WRAP = 2**16  # Sequence numbers have 16 bits.
_NEAR = 1000  # The most requests by which a reply is taken to be late.

# A time stamp may precede a line, but no cell of a table.
_LEAD = r'(?:[^,;|"\n]|[,|] )*'
_UNIX = re.compile(
    rf"^(?:PING6?[ (][^,;\n]*\d\)? (?:data )?bytes|{_LEAD}(?:icmp_[sr]eq|: seq)=\d+,? \w)",
    re.I | re.M,
)
_START = re.compile(r"(?:^|[\d\]:|-] )PING6?[ (].*\d\)? (?:data )?(?:bytes|octets)", re.I)
_FROM_ZERO = re.compile(r"PING6\(|: \d+ data bytes", re.I)
_SEQUENCE = re.compile(r"\b(?:icmp_[sr]eq|seq)[= ](\d{1,9})\b", re.I)
_TIME = re.compile(r"\w[=<] ?(\d+(?:[.,]\d+)?) ?(?:ms|мс)\b", re.I)
_TOTALS = re.compile(r"(?:^| )(\d{1,9}) [^\d,]+, (\d{1,9}) [^\d,]+,.*%")
_UNPRINTED = re.compile(r"(\d{1,9}) packets out of wait time")

_WINDOWS_REPLY = re.compile(
    rf"^{_LEAD}(?:=\d+ \S+ ?([=<])(\d{{1,9}}) ?[^\s\d]{{1,2}} TTL=\d+"
    r"|\b(?:from|von|de|desde|da|van) [\da-f]*:[\da-f:%]+ ?: \w+([=<])(\d+) ?ms)$",
    re.I | re.M,
)
_WINDOWS_START = re.compile(r"^Pinging .* bytes of data:", re.I | re.M)
_WINDOWS_LOSS = re.compile(
    "timed out|unreachable|general failure|transmit failed|expired in transit|"
    "berschreitung der|nicht erreichbar|lai d.attente|tiempo de espera|esgotado",
    re.I,
)
_WINDOWS_TOTALS = re.compile(r"= (\d{1,9})\D+= (\d{1,9})\D+= \d+(?! ?\w)")
_WINDOWS_ASIDE = re.compile(
    r"[:：]$| = |%|^(?:PS )?\w:\\|^(?:\^C|(?:Control|Strg)-\w+|#|```)", re.I
)


def ping_table(path: str, text: str) -> Table | None:
    """The round-trip times, `inf` where no reply came, or None if `text` is not ping's."""
    top = "\n".join(tidy(line[:300]) for line in text[:20_000].split("\n"))
    if _UNIX.search(top):
        read = _unix
    elif _WINDOWS_REPLY.search(top) or _WINDOWS_START.search(top):
        read = _windows
    else:
        return None
    lines = [(number, tidy(line[:300])) for number, line in enumerate(text.split("\n"), 1)]
    rows = read(path, [(number, line) for number, line in lines if line])
    if not rows:
        raise InputError(f"{path} is the output of ping, but lists no request. Run ping again.")
    return Table(path, [Row(0, (HEADING,)), *rows], "\t", "point")


class _Run:
    """One call of a ping that numbers its requests. A number with no reply is a loss."""

    def __init__(self, first: int | None = None) -> None:
        self.first, self.last = first, None if first is None else first - 1
        self.replies: dict[int, Row] = {}

    def place(self, sequence: int) -> int:
        """`sequence`, counted on past each wrap."""
        if self.last is None:
            return sequence
        return self.last + (sequence - self.last + _WRAP // 2) % _WRAP - _WRAP // 2

    def starts_again(self, sequence: int) -> bool:
        place = self.place(sequence)
        far = self.last is not None and abs(place - self.last) > _NEAR
        return sequence <= 1 and (far or place in self.replies)

    def include(self, place: int) -> None:
        self.first = place if self.first is None else min(self.first, place)
        self.last = place if self.last is None else max(self.last, place)

    @property
    def requests(self) -> range:
        return range(0) if self.first is None else range(self.first, (self.last or 0) + 1)


def _unix(path: str, lines: list[tuple[int, str]]) -> list[Row]:
    """Linux, macOS, the BSDs and BusyBox."""
    runs, closing = [_Run()], False
    for number, line in lines:
        run, sequence, time = runs[-1], _SEQUENCE.search(line), _TIME.search(line)
        if _START.search(line):
            runs.append(_Run(0 if _FROM_ZERO.search(line) else 1))
        elif closing and (totals := _TOTALS.search(line)):
            _close(run, totals, f"{path}, line {number}")
            runs.append(_Run())
        elif (time and not sequence) or (sequence and not time and "ttl=" in line.lower()):
            raise _unreadable(path, number, line)
        elif sequence and "(dup!)" not in line.lower():
            if run.starts_again(int(sequence[1])):
                runs.append(run := _Run())
            run.include(place := run.place(int(sequence[1])))
            if time and place in run.replies:
                raise InputError(
                    f"{path}, line {number}: request {sequence[1]} was answered on line "
                    f"{run.replies[place].line}. Keep the line PING above each run of ping."
                )
            if time:
                run.replies[place] = Row(number, (time[1].replace(",", ".") + " ms",))
        closing = line.endswith("---")
    check_size(path, sum(len(run.requests) for run in runs), 0)
    lost = Row(lines[-1][0], (_LOST,))
    return [run.replies.get(place, lost) for run in runs for place in run.requests]


def _close(run: _Run, totals: re.Match[str], place: str) -> None:
    """Only ping's totals show the requests that were lost at the end."""
    late = _UNPRINTED.search(totals.string)
    sent, received = int(totals[1]), int(totals[2]) - (int(late[1]) if late else 0)
    if received != len(run.replies) or sent < len(run.requests):
        raise _miscount(place, f"{received} replies to {sent} requests", len(run.replies))
    run.include(run.requests.start + sent - 1)


def _windows(path: str, lines: list[tuple[int, str]]) -> list[Row]:
    """Windows prints a line for each request, in the user's language, and no numbers."""
    rows: list[Row] = []
    block: list[Row] = []  # since the last totals; a line that may be a loss keeps its text
    begun, counted = False, 0
    for number, line in lines:
        if reply := _WINDOWS_REPLY.search(line):
            sign, time = filter(None, reply.groups())
            block.append(Row(number, ("0 ms" if sign == "<" else f"{time} ms",)))
        elif totals := _WINDOWS_TOTALS.search(line):
            # Ctrl+Break prints the totals so far, and goes on.
            sent = int(totals[1])
            rows += _confirmed(block, (sent, sent - counted), f"{path}, line {number}")
            block, counted = [], sent
        elif _WINDOWS_LOSS.search(line):
            block.append(Row(number, (_LOST,)))
        elif re.search(r"TTL=|\w[=<]\d", line, re.I):
            raise _unreadable(path, number, line)
        elif _WINDOWS_ASIDE.search(line):
            begun |= line.endswith((":", "："))
        elif begun or block:
            block.append(Row(number, (_LOST, line)))
    for row in block:
        if len(row.cells) > 1:
            raise _unreadable(path, row.line, row.cells[1])
    return rows + block


def _confirmed(block: list[Row], counts: tuple[int, int], place: str) -> list[Row]:
    """Lines in an unknown language are losses if ping's count of requests says so."""
    known = [row for row in block if len(row.cells) == 1]
    for rows in (known, block):
        if len(rows) in counts:
            return [Row(row.line, row.cells[:1]) for row in rows]
    raise _miscount(place, f"{counts[0]} requests", len(known))


def _unreadable(path: str, number: int, line: str) -> InputError:
    return InputError(
        f"{path}, line {number}: {quote(line)} is neither a reply of ping with its time, nor a "
        "timeout. Correct or delete the line."
    )


def _miscount(place: str, counted: str, found: int) -> InputError:
    return InputError(
        f"{place}: ping counts {counted}, but {found} are listed above. Give its whole output, "
        "without -q or -f. To read only the lines that are there, delete this one."
    )
