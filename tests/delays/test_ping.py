"""The output of ping, in which a request with no reply is a lost reward."""

from itertools import product
from math import inf

import pytest

from damavl_jax.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LINUX = "PING h (192.0.2.1) 56(84) bytes of data.\n"
BSD = "PING h (192.0.2.1): 56 data bytes\n"
EXACT = "64 bytes from 192.0.2.1: icmp_seq={} ttl=57 time={}.123 ms\n"


def replies(*numbers, line="64 bytes from 192.0.2.1: icmp_seq={} ttl=57 time={} ms\n"):
    """Each takes 10 ms more than the last digit of its number."""
    return "".join(line.format(number, 10 + number % 10) for number in numbers)


def totals(sent, received, rest=""):
    counts = f"{sent} packets transmitted, {received} received, 9% packet loss{rest}"
    return f"--- h ping statistics ---\n{counts}\n"


def marked(number, remark):
    return replies(number).replace("\n", f" {remark}\n")


CASES = {
    "both ends lost": (LINUX + replies(2) + totals(3, 1), [inf, 12, inf]),
    "all lost": (LINUX + totals(2, 0), [inf, inf]),
    "two runs": (LINUX + replies(1) + totals(2, 1) + LINUX + replies(2), [11, inf, inf, 12]),
    "runs without headers": (replies(1, 2, 1, 3), [11, 12, 11, inf, 13]),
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
    "stamps with a comma": (
        "".join(f"10:00:00,125 {line}\n" for line in (LINUX + replies(2)).splitlines()),
        [inf, 12],
    ),
    "all lost, below a date": ("1 March 2024\nPING h(::1) 56 Datenbytes\n" + totals(1, 0), [inf]),
    "stamped totals": (replies(1) + "1 Mär 2024, 2 gesendet, 1 empfangen, 50% Verlust", [11, inf]),
    "totals without their title": (
        LINUX + replies(1) + totals(2, 1).partition("\n")[2],
        [11, inf],
    ),
    "totals overrule the header": (BSD + replies(1, 2) + totals(2, 2), [11, 12]),
    "an old Linux counts from 0": (LINUX + replies(0, 1) + totals(3, 2), [10, 11, inf]),
    "a corrupt reply": (
        LINUX + marked(1, "(BAD CHECKSUM!)") + replies(2) + totals(2, 1),
        [inf, 12],
    ),
    "another address": (LINUX + marked(1, "(DIFFERENT ADDRESS!)"), [11]),
    "a translated duplicate": (LINUX + replies(1) + marked(1, "(重複!)") + replies(2), [11, 12]),
    "a remark that the totals explain": (LINUX + marked(1, "(相違!)") + totals(1, 1), [11]),
    "a redirect after the reply": (
        LINUX + replies(1) + "From 192.0.2.9: icmp_seq=1 Redirect Host\n" + replies(2),
        [11, 12],
    ),
    "outstanding requests": (
        "no answer yet for icmp_seq=1\nno answer yet for icmp_seq=2\n",
        [inf, inf],
    ),
    "interim figures": (
        LINUX + replies(1) + "1/2 packets, 50% loss, min/avg/ewma/max = 1.1/1.1/1.1/1.1 ms\n",
        [11],
    ),
    "notes between runs": (
        2 * ("--- ping at home ---\nFri 1 Mar\n" + LINUX + replies(2) + totals(2, 1)),
        [inf, 12, inf, 12],
    ),
    "a long outage first": (LINUX + replies(40001) + totals(40001, 1), [inf] * 40000 + [11]),
    "a long outage later": (LINUX + replies(1, 40002), [11] + [inf] * 40000 + [12]),
}


@pytest.mark.parametrize(("text", "wanted"), CASES.values(), ids=CASES)
def test_ping(read, text, wanted):
    assert read(text) == [wanted]


HEADERS = {
    "PING h (192.0.2.1) 56(84) bytes of data.": 1,
    "PING h (192.0.2.1) from 192.0.2.9 eth0: 56(84) bytes of data.": 1,
    "PING h(2001:db8::1) 56 data bytes": 1,
    "PING h (2001:db8::1) 56 data bytes": 1,
    "PING h(h.example (2001:db8::1)) from 2001:db8::9 wlan0: 56 data bytes": 1,
    "PING h (2001:db8::1) from 2001:db8:: : 56 data bytes": 1,
    "PING h(2001:db8::1) , flow 0x00001, from :: eth0: 56 data bytes": 1,
    "PING h(2001:db8::1) 56 Datenbytes": 1,
    "ПІНГ h (2001:db8::1) з 2001:db8::9 eth0: 56 байтів даних": 1,
    "Ping h (192.0.2.1): 56(84) bytes.": 1,
    "PING h (192.0.2.1): 56 data bytes": 0,
    "PING h (192.0.2.1) from 192.0.2.9: 56 data bytes": 0,
    "PING h (2001:db8::1) from 2001:db8::9: 56 data bytes": 0,
    "PING h (192.0.2.1): 56 data bytes, id 0x002a = 42": 0,
    "PING h (192.0.2.1): (16 ... 64) data bytes": 0,
    "PING h: 56 data bytes": 0,
    "PING6(56=40+8+8 bytes) 2001:db8::9 --> 2001:db8::1": 0,
    "PING(56=40+8+8 bytes) 2001:db8::9 --> 2001:db8::1": 0,
}


@pytest.mark.parametrize(("header", "first"), HEADERS.items())
def test_the_header_shows_the_first_number(read, header, first):
    text = f"{header}\n" + replies(first + 1, line=EXACT)
    assert read(text) == [[inf, 11 + first]]
    assert read(text + totals(3, 1)) == [[inf, 11 + first, inf]]


@pytest.mark.parametrize(("first", "word"), [(1, "received"), (0, "packets received")])
def test_totals_place_every_loss_without_a_header(read, first, word):
    for arrived in product((True, False), repeat=3):
        numbers = [number for number, came in enumerate(arrived, first) if came]
        text = replies(*numbers, line=EXACT) + totals(3, len(numbers)).replace("received", word)
        assert read(text) == [[10 + n if n in numbers else inf for n in range(first, first + 3)]]


@pytest.mark.parametrize(
    ("text", "start", "wanted"),
    [
        (replies(7, 9), 7, [17, inf, 19]),
        (replies(1, 2, line=EXACT), 1, [11, 12]),
        (replies(1).replace("icmp_", ""), 1, [11]),
        (replies(65534, 0, 65535, 2), 65534, [14, 15, 10, inf, 12]),
        (replies(40000, 1, 2), 40000, [10, 11, 12]),
    ],
    ids=["an excerpt", "either kind", "busybox", "a wrap", "after a long run"],
)
def test_a_start_that_nothing_shows_warns(read, text, start, wanted):
    with pytest.warns(UserWarning, match=f"line 1: .*read from request {start},"):
        assert read(text) == [wanted]


# The end of the header, a time, and the totals.
LANGUAGES = {
    "German": ("Bytes an Daten.", "Zeit={}.5 ms", "4 Pakete übertragen, {} empfangen, 50% Verlust"),
    "French": ("octets de données.", "temps={},5 ms", "4 paquets transmis, {} reçus, 50 % perdus"),
    "Turkish": ("bayt veri.", "zaman={}.5 ms", "4 paket iletildi, {} alındı, %50 paket kaybı"),
    "Russian": ("байт данных.", "время={} мс", "передано пакетов: 4, получено: {}, потери 50%"),
    "Chinese": ("字节的数据。", "时间={}.5 毫秒", "已发送 4 个包， 已接收 {} 个包, 50% 包丢失"),
    "Japanese": (
        "バイト",
        "時間={}.5ミリ秒",
        "送信パケット数 4, 受信パケット数 {}, パケット損失 50%",
    ),
}


@pytest.mark.parametrize(("header", "time", "counts"), LANGUAGES.values(), ids=LANGUAGES)
def test_translations(read, header, time, counts):
    top = f"PING h (192.0.2.1) 56(84) {header}\n"
    middle = replies(2, 3, line="64 B 192.0.2.1: icmp_seq={} ttl=57 " + time + "\n")
    end = f"--- h ---\n{counts}\n"
    assert read(top + middle + end.format(2)) == [[inf, 12, 13, inf]]
    assert read(middle + end.format(2)) == [[inf, 12, 13, inf]]
    assert read(top + middle) == [[inf, 12, 13]]
    assert read(top + end.format(0)) == [[inf] * 4]
    with pytest.raises(InputError, match="counts 3 replies to 4 requests, but 2"):
        read(top + middle + end.format(3))


FOREIGN = "language.* cannot be read"
REFUSED = {
    "quiet": (LINUX + totals(4, 4), "line 3: ping counts 4 replies to 4 requests, but 0.*-q"),
    "a flood": (LINUX + ".\b \b..\n" + totals(3, 1), "line 4: .*but 0 .*-f"),
    "only totals": (totals(4, 4), "line 2: ping counts 4 replies"),
    "a missing reply": (LINUX + replies(1) + totals(3, 2), "counts 2 replies .*but 1"),
    "too few requests": (LINUX + replies(1, 5) + totals(3, 2), "3 requests.*from 1 to 5"),
    "repeated": (replies(5, 6, 5), "line 3: request 5 was answered on line 1"),
    "several hosts": (
        LINUX + replies(1) + replies(1).replace("2.1", "2.2"),
        "line 3: request 1 was answered on line 2",
    ),
    "no time": (LINUX + "8 bytes from h: icmp_seq=1 ttl=57\n" + totals(1, 1), "line 2: .*-s"),
    "cut in the middle": (replies(1, 2)[:-5] + "\n" + replies(3), "line 2: .*has no time"),
    "cut in its number": (replies(1) + "64 bytes from h: icmp_seq=2", "line 2: .*has no time"),
    "a late reply, cut": (replies(1, 3, 2)[:-5], "line 3: .*has no time"),
    "joined lines": (replies(1).strip() + replies(2, 3), "line 1: .*damaged"),
    "cut totals": (LINUX + replies(1) + totals(3, 1)[:35], "line 4: ping's totals"),
    "unknown totals": (
        LINUX + replies(1) + "--- h ping ---\nthree sent, one back\n",
        f"line 4: ping's totals.*{FOREIGN}",
    ),
    "unknown totals, no title": (
        LINUX + replies(1) + "3 ut / 1 inn / 66% tapt\n" + LINUX + replies(1),
        f"line 3: ping's totals.*{FOREIGN}",
    ),
    "an unknown unit": (LINUX + replies(1, 2).replace("ms", "მწმ"), f"line 2: .*{FOREIGN}"),
    "unknown fields": (LINUX + "64 B h: icmp_seq=1 жизнь=57 t=12 мілі\n", f"line 2: .*{FOREIGN}"),
    "an unknown sequence": (
        "ПІНГ h (192.0.2.1) 56(84) байтів.\n64 B h: номер=1 ttl=57 час=12,5 мс\n",
        f"line 2: .*{FOREIGN}",
    ),
    "an unknown remark": (LINUX + marked(1, "(異常!)"), f"line 2: .*{FOREIGN}"),
}


@pytest.mark.parametrize(("text", "message"), REFUSED.values(), ids=REFUSED)
def test_a_refusal_names_the_cause_and_advises_no_edit(read, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(text)
    assert str(refusal.value).endswith("`LC_ALL=C ping -c COUNT HOST`, and keep its whole output.")
    assert "delet" not in str(refusal.value).lower()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LINUX, "lists no request. Run ping again"),
        (LINUX + totals(2_000_000, 0), r"over the limit .* Run ping again with fewer\.$"),
    ],
)
def test_no_requests_or_too_many(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_deleting_a_line_is_advised_only_where_it_gives_the_right_rows(read):
    text = LINUX + replies(2, 4, 3) + "no answer yet for icmp_seq=5\n" + replies(5, 6, 12)
    text += totals(13, 6)
    advised = {}
    for end in range(len(LINUX), len(text)):
        try:
            read(text[:end])
        except InputError as error:
            if "deleting it" in str(error):
                above = text[:end].rpartition("\n")[0]
                advised[above.count("\n") + 2] = read(above)
    assert advised == {7: [[inf, 12, 13, 14, 15]]}


@pytest.mark.parametrize(
    "text",
    [
        "wait,raw\n" + replies(1, 3, line="5,from h: icmp_seq={} time={} ms\n"),
        "# 2 packets transmitted, 2 received\nwait\n5\n5\n",
        "--- ping times ---\nwait,host\n5,a\n5,b\n",
    ],
)
def test_a_table_that_quotes_ping_is_still_a_table(read, text):
    assert read(text, "wait") == [[5, 5]]
