"""Text that holds measurements but is not a table, and must not be split like one."""

import re

from damavl_jax.errors import InputError
from damavl_jax.files.access import FilePath

_ONE_PER_LINE = "Write the times to a text file, one on each line"
_FORMATS = (
    (
        "JSON",
        r'\A\s*+(?:\{\s*+["}]|\[\s*+(?:[\[{"\]]|(?:[-+\d.eE]++|null|NaN)\s*+(?:,|\]\s*+\Z)))',
        f"{_ONE_PER_LINE} and inf for a lost one, as with jq, or save them as CSV",
    ),
    (
        "XML or HTML",
        r"(?i)\A\s*+<(?:\?xml|!doctype|html|table)",
        "Open it in a spreadsheet, and save it as CSV or .xlsx",
    ),
    (
        "the output of fping",
        r"^(?:\[[\d.]++\] )?\S++ ++: (?:\[\d++\], |(?:(?:\d++\.\d++|-) ?){2,}+$|xmt/rcv)",
        f"{_ONE_PER_LINE} and inf for a lost one, or measure with ping",
    ),
    (
        "the output of traceroute or mtr",
        r"^(?:traceroute6? to \S|Tracing route to \S|HOST: .*Loss% )",
        "It has no series of times for one host, so measure with ping",
    ),
)


def refuse_foreign(path: FilePath, text: str) -> None:
    for name, pattern, remedy in _FORMATS:
        if re.search(pattern, text[:4000], re.MULTILINE):
            raise InputError(f"{path} is {name}, which cannot be read as delays. {remedy}.")
