"""The output of the ping of Windows, in its languages and code pages."""

from math import inf

import pytest

from damavl_jax.delays.measured import read_delays
from damavl_jax.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*not UTF-8")

HEADER = "Pinging 192.0.2.1 with 32 bytes of data:\n"
REPLY = "Reply from 192.0.2.1: bytes=32 time=7ms TTL=57\n"
TIMEOUT = "Request timed out.\n"
DUTCH = "Time-out bij opdracht.\nAntwoord van 192.0.2.1: bytes=32 tijd=12 ms TTL=57\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "ping.txt").write_text(text, encoding, newline="\r\n")
        return read_delays(tmp_path / "ping.txt").ravel().tolist()

    return read


def totals(sent, received):
    counts = f"Sent = {sent}, Received = {received}, Lost = {sent - received} (0% loss),"
    return f"Ping statistics for 192.0.2.1:\n    Packets: {counts}\n"


RUN = HEADER + REPLY + totals(1, 1)
CASES = {
    "IPv6": ("Reply from 2001:db8::1: time=9ms \nRequest timed out.", [9, inf]),
    "two runs": (2 * RUN, [7, 7]),
    "a date above each run": (2 * ("Fri 03/01/2024\n" + RUN), [7, 7]),
    "a run that was killed": (HEADER + TIMEOUT + RUN, [inf, 7]),
    "interim totals": (RUN + "Control-Break\n" + REPLY + totals(2, 2), [7, 7]),
    "a router's error": (
        HEADER + "Reply from 192.0.2.9: Destination net unreachable.\n" + REPLY + totals(2, 2),
        [inf, 7],
    ),
    "a title": ("At home\n" + REPLY, [7]),
    "a title and unknown words": ("Thuis\n" + REPLY + DUTCH + totals(3, 2), [7, inf, 12]),
    "stamped lines": ("".join(f"1 Mar 10:00:00 - {line}\n" for line in RUN.splitlines()), [7]),
    "a long outage first": (
        "Time-out bij opdracht.\n" * 999 + DUTCH + totals(1001, 1),
        [inf] * 1000 + [12],
    ),
}


@pytest.mark.parametrize(("text", "wanted"), CASES.values(), ids=CASES)
def test_ping(read, text, wanted):
    assert read(text) == wanted


# The header, a reply with its size and TTL in braces, a timeout, and the totals.
LANGUAGES = {
    "cp866": (
        "Обмен пакетами с HOST по с 32 байтами данных:",
        "Ответ от HOST: {число байт=32 }время=12мс{ TTL=57}",
        "Превышен интервал ожидания для запроса.",
        "Статистика Ping для HOST:\n Пакетов: отправлено = 3, получено = {}, потеряно = {}\n"
        " (66% потерь)\nВремя в мс:\n Минимальное = 12мсек, Максимальное = 12 мсек, "
        "Среднее = 12 мсек",
    ),
    "cp932": (
        "HOST に ping を送信しています 32 バイトのデータ:",
        "HOST からの応答: {バイト数 =32 }時間 =12ms{ TTL=57}",
        "要求がタイムアウトしました。",
        "HOST の ping 統計:\n パケット数: 送信 = 3、受信 = {}、損失 = {} (66% の損失)、\n"
        "概算時間 (ミリ秒):\n 最小 = 12ms、最大 = 12ms、平均 = 12ms",
    ),
    "gbk": (
        "正在 Ping HOST 具有 32 字节的数据:",
        "来自 HOST 的回复: {字节=32 }时间=12ms{ TTL=57}",
        "请求超时。",
        "HOST 的 Ping 统计信息:\n 数据包: 已发送 = 3，已接收 = {}，丢失 = {} (66% 丢失)，",
    ),
    "cp437": (
        "Ping wird ausgeführt für HOST mit 32 Bytes Daten:",
        "Antwort von HOST: {Bytes=32 }Zeit=12ms{ TTL=57}",
        "Allgemeiner Fehler.",
        "Ping-Statistik für HOST:\n Pakete: Gesendet = 3, Empfangen = {}, Verloren = {}",
    ),
    "cp850": (
        "Esecuzione di Ping HOST con 32 byte di dati:",
        "Risposta da HOST: {byte=32 }durata=12ms{ TTL=57}",
        "Richiesta scaduta.",
        "Statistiche Ping per HOST:\n Pacchetti: Trasmessi = 3, Ricevuti = {},\n"
        " Persi = {} (66% persi),",
    ),
    "cp852": (
        "Badanie HOST z 32 bajtami danych:",
        "Odpowiedź z HOST: {bajtów=32 }czas=12ms{ TTL=57}",
        "Upłynął limit czasu żądania.",
        "Statystyka dla HOST:\n Pakiety: Wysłane = 3, Odebrane = {}, Utracone = {}\n (66% straty),",
    ),
}


@pytest.mark.parametrize("host", ["192.0.2.1", "2001:db8::1"])
@pytest.mark.parametrize("saved_as_utf8", [False, True])
@pytest.mark.parametrize("page", LANGUAGES)
def test_languages(read, page, saved_as_utf8, host):
    header, reply, timeout, end = (f"{part}\n".replace("HOST", host) for part in LANGUAGES[page])
    parts = reply.replace("}", "{").split("{")
    reply = "".join(parts[::2] if ":" in host else parts)
    encoding = "utf-8" if saved_as_utf8 else page
    requests = header + timeout + reply + timeout
    assert read(2 * (requests + end.format(1, 2)), encoding) == [inf, 12, inf] * 2
    assert read(header + 3 * timeout + end.format(0, 3), encoding) == [inf] * 3
    with pytest.raises(InputError, match=r"line 2: no totals.*display language.*LC_ALL=C"):
        read(requests, encoding)
    with pytest.raises(InputError, match="counts 2 replies, but 1"):
        read(requests + end.format(2, 1), encoding)


def test_unknown_words_above_an_excerpt_warn(read):
    with pytest.warns(UserWarning, match="line 1: .*may be a timeout"):
        assert read(DUTCH) == [12]


REFUSED = {
    "an excerpt": (HEADER + REPLY + totals(4, 4), "line 4: ping counts 4 requests, but 1"),
    "an excerpt of a second run": (RUN + HEADER + REPLY + totals(2, 2), "2 requests, but 1"),
    "a note in place of a reply": (HEADER + "etc.\n" + REPLY + totals(2, 2), "2 replies, but 1"),
    "too many replies": (HEADER + 2 * REPLY + totals(2, 1), "1 replies, but 2"),
    "cut in the middle": (REPLY[:-12] + "\n" + REPLY, "line 1: the reply .*damaged"),
    "cut totals": (HEADER + REPLY + totals(2, 1)[:-35], "line 4: ping's totals"),
    "unknown totals": (HEADER + REPLY + "2 ut, 1 inn (50% tapt)\n", "line 3: ping's totals"),
    "unknown words after interim totals": (
        RUN + "Control-Break\nTime-out bij opdracht.\n" + RUN,
        "line 6: no totals follow",
    ),
}


@pytest.mark.parametrize(("text", "message"), REFUSED.values(), ids=REFUSED)
def test_a_refusal_names_the_cause_and_advises_no_edit(read, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(text)
    assert "Measure again with `ping -n COUNT HOST`" in str(refusal.value)
    assert "delet" not in str(refusal.value).lower()


def test_deleting_a_line_is_advised_only_where_it_gives_the_right_rows(read):
    text = HEADER + TIMEOUT + REPLY + TIMEOUT + REPLY + totals(4, 2)
    advised = {}
    for end in range(len(HEADER), len(text)):
        try:
            read(text[:end])
        except InputError as error:
            if "deleting it" in str(error):
                above = text[:end].rpartition("\n")[0]
                advised[above.count("\n") + 2] = read(above)
    assert advised == {3: [inf], 5: [inf, 7, inf]}
