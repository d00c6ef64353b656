"""Gambit's strategic-form `.nfg` files."""

import math
import re
from collections import Counter
from pathlib import Path

import numpy as np

from damavl_jax.errors import InputError
from damavl_jax.files.access import FilePath
from damavl_jax.files.numerals import parse_number
from damavl_jax.files.text import quote, read_text, tidy
from damavl_jax.games.game import Game

MAX_PLAYERS = 24
MAX_PAYOFFS = 4_000_000

_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"|[{}"]|[^\s{}",]+', re.DOTALL)


class _Tokens:
    """A cursor over the braces, strings and words of a file. Commas count as spaces."""

    def __init__(self, text: str, path: FilePath) -> None:
        self._text, self._path, self._matches = text, path, _TOKEN.finditer(text)
        self._start, self.current = 0, ""
        self.advance()

    def advance(self) -> str:
        """Return the current token and move on. At the end of the file, it is empty."""
        token, match = self.current, next(self._matches, None)
        self.current = match[0] if match else ""
        self._start = match.start() if match else self._start
        if self.current == '"':
            raise self.error('a quote is never closed. Inside a string, write a quote as \\".')
        return token

    def error(self, cause: str) -> InputError:
        line = self._text.count("\n", 0, self._start) + 1
        return InputError(f"{self._path}, line {line}: {cause}")

    def unexpected(self, wanted: str) -> InputError:
        found = quote(self.current) if self.current else "the end of the file"
        return self.error(f"expected {wanted}, but found {found}.")

    def skip(self, token: str) -> bool:
        """Move past the current token if it is `token`."""
        return self.current == token and bool(self.advance())

    def expect(self, token: str, purpose: str) -> None:
        if not self.skip(token):
            raise self.unexpected(f"{token!r} {purpose}")

    def string(self) -> str | None:
        """The current token, if it is a string."""
        if not self.current.startswith('"'):
            return None
        return tidy(re.sub(r'\\(["\\])', r"\1", self.advance()[1:-1]))

    def number(self, wanted: str) -> float:
        value = parse_number(self.current)
        if value is None:
            raise self.unexpected(f"{wanted}, a finite number such as 3, -0.5 or 1/3")
        self.advance()
        return value

    def whole(self, wanted: str, low: int, high: int) -> int:
        value = parse_number(self.current)
        if value is None or not value.is_integer() or not low <= value <= high:
            raise self.unexpected(f"{wanted} from {low} to {high:,}")
        self.advance()
        return int(value)


def read_nfg(path: FilePath, horizon: int | None = None, encoding: str | None = None) -> Game:
    """The game in an `.nfg` file, played `horizon` times (by default once) in a single state."""
    tokens = _Tokens(read_text(path, encoding), path)
    for allowed in (("NFG",), ("1",), ("R", "D")):
        if tokens.current.upper() not in allowed:
            raise tokens.unexpected("the header `NFG 1 R` of a Gambit strategic-form game")
        tokens.advance()
    title = tokens.string()
    players = _labels(tokens, "the players", MAX_PLAYERS)
    counts, strategies = _strategies(tokens, len(players))
    tokens.string()  # The comment.
    read_body = _outcome_body if tokens.current == "{" else _payoff_body
    payoffs = read_body(tokens, math.prod(counts), len(players))
    # The first player's strategy varies fastest.
    rewards = payoffs.reshape(*counts, len(players), order="F")[None, None]
    try:
        return Game(
            rewards,
            np.ones((1, 1, *counts, 1)),
            horizon=horizon,
            name=title or Path(path).stem,
            agent_names=players,
            action_names=strategies,
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _labels(tokens: _Tokens, what: str, most: int) -> list[str]:
    """A list of names. An empty one becomes its position, and a repeated one gains it."""
    tokens.expect("{", f"before {what}")
    labels: list[str] = []
    while (label := tokens.string()) is not None:
        labels.append(label or str(len(labels) + 1))
        if len(labels) > most:
            raise tokens.error(f"{what} number over {most:,}, the limit. Use a smaller game.")
    if not labels:
        raise tokens.unexpected(f"the names of {what} in quotes")
    tokens.expect("}", f"after {what}")
    uses = Counter(labels)
    return [name if uses[name] == 1 else f"{name} ({i})" for i, name in enumerate(labels, 1)]


def _strategies(tokens: _Tokens, players: int) -> tuple[list[int], list[list[str]]]:
    """Each player's number of strategies and their names, from counts or from labels."""
    tokens.expect("{", "before the strategies")
    counts, names = [], []
    for player in range(1, players + 1):
        if tokens.current == "{":
            names.append(_labels(tokens, f"the strategies of player {player}", MAX_PAYOFFS))
            counts.append(len(names[-1]))
        else:
            names.append([])
            counts.append(tokens.whole(f"player {player}'s number of strategies", 1, MAX_PAYOFFS))
        if math.prod(counts) * players > MAX_PAYOFFS:
            raise tokens.error(f"the game has over {MAX_PAYOFFS:,} payoffs. Use a smaller game.")
    tokens.expect("}", f"after the strategies of {players} players")
    return counts, [
        given or [str(i + 1) for i in range(count)]
        for given, count in zip(names, counts, strict=True)
    ]


def _payoff_body(tokens: _Tokens, profiles: int, players: int) -> np.ndarray:
    """`[profiles, players]` from a flat list of payoffs."""
    total = profiles * players
    payoffs: list[float] = []
    while tokens.current and len(payoffs) < total:
        payoffs.append(tokens.number("a payoff"))
    _check_count(tokens, len(payoffs), total, "payoffs, one per player and strategy profile")
    return np.reshape(payoffs, (profiles, players))


def _outcome_body(tokens: _Tokens, profiles: int, players: int) -> np.ndarray:
    """`[profiles, players]` from a list of outcomes and one outcome number per profile."""
    tokens.expect("{", "before the outcomes")
    payoffs, outcomes = [0.0] * players, 0
    while tokens.skip("{"):
        outcomes += 1
        if outcomes * players > MAX_PAYOFFS:
            raise tokens.error(f"the outcomes have over {MAX_PAYOFFS:,} payoffs. Remove some.")
        tokens.string()
        payoffs += [tokens.number(f"player {i + 1}'s payoff") for i in range(players)]
        tokens.expect("}", f"after {players} payoffs (write decimals with a point)")
    tokens.expect("}", "after the outcomes")
    chosen: list[int] = []
    while tokens.current and len(chosen) < profiles:
        chosen.append(tokens.whole("an outcome number", 0, outcomes))
    _check_count(tokens, len(chosen), profiles, "outcome numbers, one per strategy profile")
    return np.reshape(payoffs, (-1, players))[chosen]


def _check_count(tokens: _Tokens, found: int, needed: int, what: str) -> None:
    if found < needed:
        raise tokens.error(f"too few numbers: found {found:,}, but give {needed:,} {what}.")
    if tokens.current:
        raise tokens.error(
            f"too many numbers, from {quote(tokens.current)} on. Give {needed:,} {what}, "
            "and write decimals with a point."
        )
