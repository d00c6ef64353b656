"""The output of ping, in which a request with no reply is a lost reward."""

from math import inf

import pytest

from damavl_jax.errors import InputError

LINUX = "PING h (192.0.2.1) 56(84) bytes of data.\n"
WINDOWS = "Pinging 192.0.2.1 with 32 bytes of data:\n"
REPLY = "Reply from 192.0.2.1: bytes=32 time=7ms TTL=57\n"
DUTCH = (
    "Pingen naar 192.0.2.1 met 32 bytes aan gegevens:\nTime-out bij opdracht.\n"
    "Antwoord van 192.0.2.1: bytes=32 tijd=12 ms TTL=57\n"
)


def replies(*numbers, line="64 bytes from 192.0.2.1: icmp_seq={} ttl=57 time={} ms\n"):
    """Each takes 10 ms more than the last digit of its number."""
    return "".join(line.format(number, 10 + number % 10) for number in numbers)


def totals(sent, received, rest=""):
    counts = f"{sent} packets transmitted, {received} received, 9% packet loss{rest}"
    return f"--- h ping statistics ---\n{counts}\n"


def windows_totals(sent):
    return (
        f"Ping statistics for h:\n    Packets: Sent = {sent}, Received = 1, Lost = 0 (0% loss),\n"
    )


CASES = {
    "an excerpt": (replies(7, 9), [17, inf, 19]),
    "both ends lost": (LINUX + replies(2) + totals(3, 1), [inf, 12, inf]),
    "all lost": (LINUX + totals(2, 0), [inf, inf]),
    "a wrap": (replies(65534, 0, 65535, 2), [14, 15, 10, inf, 12]),
    "two runs": (LINUX + replies(1) + totals(2, 1) + LINUX + replies(2), [11, inf, inf, 12]),
    "runs without headers": (replies(1, 2, 1, 3), [11, 12, 11, inf, 13]),
    "after a long run": (replies(40000, 1, 2), [10, 11, 12]),
    "busybox": (
        "PING h (192.0.2.1): 56 data bytes\n"
        + replies(1, line="64 bytes from 192.0.2.1: seq={} ttl=57 time={}.5 ms\n"),
        [inf, 11],
    ),
    "linux, IPv6": ("PING ::1(::1) 56 data bytes\n" + replies(2), [inf, 12]),
    "macOS, IPv6": (
        "PING6(56=40+8+8 bytes) ::1 --> ::1\n"
        + replies(1, line="16 bytes from ::1, icmp_seq={} hlim=64 time={}.1 ms\n"),
        [inf, 11],
    ),
    "macOS, a deadline": (
        replies(0) + totals(2, 2, ", 1 packets out of wait time"),
        [10, inf],
    ),
    "linux, German": (
        replies(1, 3, line="64 Bytes von 192.0.2.1: icmp_seq={} ttl=57 Zeit={},345 ms\n"),
        [11, inf, 13],
    ),
    "stamped lines": (
        "".join(f"Fri, 01 Mar 10:00:00 | {line}\n" for line in (LINUX + replies(2)).splitlines()),
        [inf, 12],
    ),
    "windows, IPv6": ("Reply from 2001:db8::1: time=9ms \nRequest timed out.", [9, inf]),
    "windows, two runs": (2 * (WINDOWS + REPLY + windows_totals(1)), [7, 7]),
    "windows, interim totals": (
        WINDOWS + REPLY + windows_totals(1) + "Control-Break\n" + REPLY + windows_totals(2),
        [7, 7],
    ),
    "windows, Dutch": (
        DUTCH
        + "Ping-statistieken voor h:\n  Pakketten: verzonden = 2, ontvangen = 1, verloren = 1",
        [inf, 12],
    ),
}


@pytest.mark.parametrize(("text", "wanted"), CASES.values(), ids=CASES)
def test_ping(read, text, wanted):
    assert read(text) == [wanted]


REFUSED = {
    "quiet": (LINUX + totals(4, 4), "line 3: ping counts 4 replies to 4 requests, but 0"),
    "cut": (replies(1, 2)[:-5], "line 2: .*neither a reply"),
    "repeated": (replies(5, 6, 5), "line 3: request 5 was answered on line 1"),
    "empty": (LINUX, "lists no request"),
    "endless": (replies(*(n * 30_000 % 65_536 + 2 for n in range(40))), "over the limit"),
    "unconfirmed": (DUTCH, "line 2: 'Time-out bij opdracht.' is neither"),
    "windows, cut": (REPLY + REPLY[:-12], "line 2: .*neither a reply"),
    "windows, an excerpt": (WINDOWS + REPLY + windows_totals(4), "counts 4 requests, but 1"),
}


@pytest.mark.parametrize(("text", "message"), REFUSED.values(), ids=REFUSED)
def test_incomplete_output_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_table_that_quotes_ping_is_still_a_table(read):
    assert read("wait,raw\n" + replies(1, 3, line="5,from h: icmp_seq={} time={} ms\n"), 1) == [
        [5, 5]
    ]
