"""The gaps that a user can ask for. Options, help and labels go by this list."""

from typing import NamedTuple


class GapName(NamedTuple):
    label: str  # on a figure's axis
    meaning: str  # in a summary


GAP_NAMES = {
    "exact": GapName(label="CCE-gap (exact)", meaning="the CCE-gap"),
    "informed": GapName(label="informed gap", meaning="an upper bound on the CCE-gap"),
    "empirical": GapName(
        label="empirical gap", meaning="the informed gap of the joint actions as played"
    ),
}
GAPS = ("auto", *GAP_NAMES, "none")
