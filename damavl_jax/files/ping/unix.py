"""The ping of Linux, macOS, the BSDs and BusyBox, which numbers its requests."""

import re
import warnings

from damavl_jax.errors import InputError
from damavl_jax.files.ping import unix_lines
from damavl_jax.files.ping.common import CUT_OFF, LOST, Line, check_length, resembles_totals
from damavl_jax.files.ping.numbering import PingSeries
from damavl_jax.files.ping.unix_lines import SEQUENCE, TIME, Totals
from damavl_jax.files.table import SheetRow
from damavl_jax.files.text import quote

_AGAIN = "Measure again with `LC_ALL=C ping -c COUNT HOST`, and keep its whole output."
_FOREIGN = "damaged, or in a language or encoding that cannot be read"
_REPLY_FIELDS = re.compile(r"\d bytes from .*seq=|ttl=|hlim=|seq=\d+ .*=\d+ .*= ?\d", re.I)
_CORRUPT = re.compile(r"checksum|prüfsumme", re.I)
_HARMLESS = re.compile(r"\((?:same route|trunc!|[^()]*add?res[^()]*)\)", re.I)


def read(path: str, lines: list[Line]) -> list[SheetRow]:
    log = _Log(path, lines[-1])
    for line in lines:
        log.add(line)
    log.next_run(None)
    check_length(path, sum(len(run.requests) for run in log.runs))
    if log.unsure_starts:
        line, start = log.unsure_starts[0]
        warnings.warn(
            f"{path}, line {line.number}: this run has neither ping's first line nor its totals, "
            f"so it is read from request {start}, and any loss before that is left out. Give "
            "ping's whole output to count those.",
            stacklevel=2,
        )
    lost = SheetRow(lines[-1].number, LOST)
    return [run.replies.get(place, lost) for run in log.runs for place in run.requests]


class _Log:
    """Sorts lines into runs."""

    def __init__(self, path: str, end: Line) -> None:
        self.path, self.end = path, end
        self.runs: list[PingSeries] = []
        self.unsure_starts: list[tuple[Line, int]] = []
        self.run = PingSeries()
        self.lines: list[Line] = []  # those of this run that name a request
        self.reply = ""  # the latest, up to its sequence number
        self.titled = False  # whether the totals are due
        self.doubt: InputError | None = None  # raised unless this run's totals are read

    def add(self, line: Line) -> None:
        if sequence := SEQUENCE.search(line.text):
            self._request(line, sequence)
        elif (origin := unix_lines.header_origin(line.text)) is not None:
            self.next_run(origin)
        elif totals := unix_lines.totals(line.text):
            self._close(line, totals)
        elif TIME.search(line.text):
            raise self._unreadable(line)
        elif unix_lines.is_title(line.text):
            self.titled = bool(self.lines) or self.run.origin is not None
        elif self.titled or resembles_totals(line.text) or "packets transm" in line.text:
            cause = f"ping's totals, {quote(line.text)}, are {_FOREIGN}. {_AGAIN}"
            self.doubt = self.doubt or line.error(self.path, cause)

    def next_run(self, origin: int | None) -> None:
        run = self.run
        if self.doubt:
            raise self.doubt
        if run.origin is None and run.counted is None and (start := run.named.start) > 0:
            shown = (unix_lines.line_origin(line.text) for line in self.lines)
            if start != next((first for first in shown if first is not None), None):
                self.unsure_starts.append((self.lines[0], start))
        self.runs.append(run)
        self.run, self.lines, self.titled = PingSeries(origin), [], False

    def _request(self, line: Line, sequence: re.Match[str]) -> None:
        number, lead = int(sequence[1]), line.text[: sequence.start()]
        time = TIME.search(line.text)
        if SEQUENCE.search(line.text, sequence.end()):
            raise self._unreadable(line)
        if not time and (_REPLY_FIELDS.search(line.text) or self._begins_as_reply(lead)):
            raise self._timeless(line, sequence)
        remark = _HARMLESS.sub("", line.text[time.end() :]) if time else ""
        answered = self.run.place(number) in self.run.replies
        if "(dup!)" in remark.lower() or (answered and re.search("[(（]", remark)):
            return  # a duplicate, in any language
        if self.run.starts_again(number) and not self._belongs(number, lead, bool(time)):
            self.next_run(None)
        run, place = self.run, self.run.place(number)
        run.include(place)
        self.lines.append(line)
        self.titled = False
        if not time or _CORRUPT.search(remark):
            return
        if place in run.replies:
            raise line.error(
                self.path,
                f"request {number} was answered on line {run.replies[place].line}, so runs or "
                f"hosts are mixed here. Ping one host at a time. {_AGAIN}",
            )
        if re.search("[!！][)）]", remark):  # It may say that the reply is corrupt.
            cause = f"the remark {quote(remark.strip())} is in a language that cannot be read."
            self.doubt = self.doubt or line.error(self.path, f"{cause} {_AGAIN}")
        run.replies[place] = SheetRow(line.number, (time[1].replace(",", ".") + " ms",))
        self.reply = lead

    def _begins_as_reply(self, lead: str) -> bool:
        return bool(self.reply) and re.sub(r"\d", "", lead) == re.sub(r"\d", "", self.reply)

    def _belongs(self, number: int, lead: str, is_reply: bool) -> bool:
        """Whether a second line on the latest request is a router's, or another host's reply."""
        if self.run.origin is None or self.run.place(number) != self.run.named[-1]:
            return False
        return not is_reply or lead.split()[-1:] != self.reply.split()[-1:]

    def _close(self, line: Line, totals: Totals) -> None:
        run = self.run
        if totals.printed != len(run.replies):
            raise line.error(
                self.path,
                f"ping counts {totals.printed} replies to {totals.sent} requests, but "
                f"{len(run.replies)} are listed above. Ping ran with -q or -f, or lines are "
                f"missing, added or in a language that cannot be read. {_AGAIN}",
            )
        if not run.close(totals.sent, totals.origin):
            raise line.error(
                self.path,
                f"ping counts {totals.sent} requests, but the lines above number them from "
                f"{run.named[0]} to {run.named[-1]}, so they are not of one run. {_AGAIN}",
            )
        self.doubt = None
        self.next_run(None)

    def _timeless(self, line: Line, sequence: re.Match[str]) -> InputError:
        """Deleting a late reply would make it a loss, and one after a gap would hide losses."""
        run, whole_number = self.run, sequence.end() < len(line.text)
        is_next = bool(run.replies) and run.place(int(sequence[1])) == run.named.stop
        if line == self.end and whole_number and is_next:
            return line.error(self.path, f"the reply {quote(line.text)} {CUT_OFF}")
        if line.text.isascii() and not re.search(r"[=<]\d\S* ?[^\W\d]+$", line.text):
            return line.error(
                self.path,
                f"the reply {quote(line.text)} has no time. The line is cut off, or the packet "
                f"was truncated or too small (-s) to hold one. {_AGAIN}",
            )
        return self._unreadable(line)

    def _unreadable(self, line: Line) -> InputError:
        return line.error(self.path, f"the reply {quote(line.text)} is {_FOREIGN}. {_AGAIN}")
