"""The requests of one run of a ping that numbers them. A number with no reply is a loss."""

from damavl_jax.files.table import SheetRow

_WRAP = 2**16  # Sequence numbers have 16 bits.
_NEAR = 1000  # The most requests by which a reply is taken to be late.


class PingSeries:
    """A request's place is its sequence number, counted on past each wrap.

    `origin` is the number of the first request, if the run has a header that shows it.
    """

    def __init__(self, origin: int | None = None) -> None:
        self.origin = origin
        self.named = range(0)  # from the lowest to the highest place that a line names
        self.counted: range | None = None  # the places by ping's totals
        self.replies: dict[int, SheetRow] = {}

    def place(self, sequence: int) -> int:
        if not self.named:
            return sequence
        last = self.named[-1]
        place = last + (sequence - last + _WRAP // 2) % _WRAP - _WRAP // 2
        return place + _WRAP if place < 0 and self.origin is not None else place

    def starts_again(self, sequence: int) -> bool:
        if sequence > 1 or not self.named:
            return False
        place = self.place(sequence)
        return abs(place - self.named[-1]) > _NEAR or place in self.replies

    def include(self, place: int) -> None:
        named = self.named or range(place, place + 1)
        self.named = range(min(named.start, place), max(named.stop, place + 1))

    def close(self, sent: int, origin: int) -> bool:
        """Whether `sent` requests can hold those named. `origin` serves if nothing else decides."""
        likely = origin if self.origin is None else self.origin
        for first in (likely, 1 - likely):
            if not self.named or (first <= self.named.start and self.named.stop <= first + sent):
                self.counted = range(first, first + sent)
                return True
        return False

    @property
    def requests(self) -> range:
        if self.counted is not None:
            return self.counted
        if self.origin is None or not self.named:
            return self.named
        return range(min(self.origin, self.named.start), self.named.stop)
