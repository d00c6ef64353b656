"""Checkpoints of format 1, converted to the arrays of format 2.

Format 1 held the tables of an engine whose arrays ended in an axis of lanes, one for each run.
"""

import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from damavl_jax.arrays import wide
from damavl_jax.arrays.rings import from_ring, later_than, pick
from damavl_jax.arrays.trees import named
from damavl_jax.delays.model import NEVER
from damavl_jax.engines.batch import Batch
from damavl_jax.engines.contract import Saved
from damavl_jax.evaluation import backward
from damavl_jax.evaluation.gap import INDEPENDENT
from damavl_jax.learning.cells import v_learning
from damavl_jax.learning.cells.rules.in_order import InOrder
from damavl_jax.learning.cells.rules.on_arrival import OnArrival
from damavl_jax.old_formats.checkpoints2 import part
from damavl_jax.simulation import saving
from damavl_jax.user_code import tracing

Fields = dict[str, tuple[tuple[int, ...], bool]]
"""A row's leaves in their stored order: the shape, and whether it holds floats."""

Arrays = dict[str, np.ndarray]

_COUNT, _REAL = ((), False), ((), True)


def convert(batch: Batch, arrays: Mapping[str, np.ndarray]) -> Saved:
    """The batch holds the checkpoint's one job, its seeds and its episode."""
    old = _Checkpoint(batch, arrays)
    places = jax.tree.map(lambda x: x.reshape(len(x), -1), saving.places(batch.members()))
    sections = [place | old.section(index) for index, place in enumerate(places)]
    saved: dict[str, Any] = {
        "flight": np.full(len(batch), 2 * old.flight if old.crowded else old.flight, np.int32),
        "lag": np.full(len(batch), 2 * old.lag, np.int32),
        "cells": sections,
        "roots": old.roots(),
    }
    if "state/loss_chance" in arrays:
        saved["loss_chance"] = arrays["state/loss_chance"].T[: len(batch)]
    return named(saved)


def _under(prefix: str, fields: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{name}": field for name, field in fields.items()}


def _running(prefix: str, fields: Fields) -> Fields:
    return _under(f"{prefix}.value", fields) | _under(f"{prefix}.error", fields)


class _Checkpoint:
    def __init__(self, batch: Batch, arrays: Mapping[str, np.ndarray]) -> None:
        (self.job,), _ = batch.members()
        self.arrays, self.runs, self.episode = arrays, len(batch), batch.rounds
        self.lanes, self.flight, self.lag = (int(arrays[x]) for x in ("lanes", "flight", "lag"))
        self.structure, self.agents = self.job.structure, self.job.game.agents
        self.kind: Any = self.structure.gap
        self.crowded, self.uniform = False, self.under_uniform_play() if self.kind else []

    def under_uniform_play(self) -> list[tuple[Any, Any]]:
        """For each section, G and its summary before any visit, with a first axis of cells."""
        game, dtype, lead = self.job.inputs.game, self.structure.dtype, self.structure.steps.scanned

        def both(gap: Any, game: Any) -> Any:
            return backward.induction(gap, game, backward.uniform_policies(game, dtype))

        with tracing.on_the_host(dtype):
            found = jax.device_get(jax.jit(both)(self.job.inputs.gaps[self.kind], game))
        found = jax.tree.map(lambda x: x.reshape(-1, *x.shape[1 + lead :]), found)
        return list(zip(*map(game.steps.sections, found), strict=True))

    def table(self, name: str, fields: Fields, per_agent: bool = False, slots: int = 0) -> Arrays:
        """The leaves as `[run, cell, ...]`, or `[run, agent, cell, ...]` if `per_agent`.

        A ring has its `slots` after the cell.
        """
        owners, result, start = (*[self.agents] * per_agent, self.lanes), {}, 0
        if (words := self.arrays.get(f"state/{name}.words")) is not None:
            words = words.reshape(
                -1, *owners, sum(math.prod(shape) for shape, _ in fields.values())
            )
        for field, (shape, real) in fields.items():
            if words is None:
                leaf = self.arrays[f"state/{name}.leaves.{field}".rstrip(".")]
                leaf = leaf.reshape(len(leaf), *shape, *owners[:-1], -1)
                leaf = np.broadcast_to(leaf, (len(leaf), *shape, *owners))
            else:
                leaf = np.moveaxis(words[..., start : (start := start + math.prod(shape))], -1, 1)
                leaf = leaf.reshape(-1, *shape, *owners)
                leaf = leaf.copy().view(self.structure.dtype) if real else leaf.astype(np.int32)
            if slots:
                leaf = leaf.reshape(slots, -1, *leaf.shape[1:]).swapaxes(0, 1)
            result[field] = np.moveaxis(leaf, range(-1, -1 - len(owners), -1), range(len(owners)))[
                : self.runs
            ]
        return result

    def mean_fields(self, first: Any) -> Fields:
        """Of the evaluator's G, or of what it shows. The agent was the last axis."""
        return {name: (x.shape[:0:-1], True) for name, x in named(first).items()}

    def roots(self) -> dict[str, Any]:
        if not self.kind:
            return {}
        mean = self.mean_fields(self.uniform[0][0])
        fields = _under("current", mean) | {"since": _COUNT} | _running("total", mean)
        return {self.kind: _agent_first(self.table("roots", fields), 2)}

    def section(self, index: int) -> dict[str, Any]:
        delayed = self.structure.storage(index).delayed
        rule = self.structure.groups[0].learner.algorithm.release if delayed else None
        sample: Fields = {"target.upper": _REAL, "target.lower": _REAL}
        sample["loss"] = ((max(self.job.game.actions),), True)
        if alone := self.kind == INDEPENDENT and self.uniform[index][0]:
            sample["rider"] = (alone.chances.shape[2:], True)
        name = f"blocks.{index}.learners"
        visits, row = self.cells(f"{name}.cells", rule, sample)
        mean = part("queue.mean" if rule else "queue", row)
        own: dict[str, Any] = {
            "value": part("bounds", row),
            "learner": {x: _sample(part(x, mean)) for x in ("value", "error")},
        }
        if rule:
            own |= {x: row[f"backlog.{x}"] for x in ("used", "holding_at_used", "skipped")}
            words: Any = row["backlog.holding.high"], row["backlog.holding.low"]
            own["holding"] = wide.Wide(*words).to_int64()
            read = {InOrder: self.in_order, OnArrival: self.on_arrival}.get(
                type(rule), self.skipping
            )
            own |= read(f"{name}.buffer", sample, row, visits[:, None])
        if alone:
            begun = (own["used"] if rule else visits[:, None])[..., None] > 0
            first = np.where(begun, mean["value.rider"], alone.chances.swapaxes(0, 1))
            own["rider"] = {"value": first, "error": mean["error.rider"]}
        if "census.lost" in row:
            arrivals = np.where(row["census.arrivals"] < NEVER, row["census.arrivals"], 0)
            own["unreceived"] = later_than(self.episode, arrivals)
            own |= {"lost": row["census.lost"], "peak": row["census.peak"]}
        gaps = {self.kind: self.stream(index, visits)} if self.kind else {}
        return {"visits": visits, "groups": [own], "gaps": gaps}

    def cells(self, name: str, rule: Any, sample: Fields) -> tuple[np.ndarray, Arrays]:
        """The visits `[run, cell]`, and all else as `[run, agent, cell, ...]`."""
        slots = ((self.flight,), False)
        queue: Fields
        if isinstance(rule, InOrder):
            queue = dict.fromkeys(("released", "next_usable", "formed", "last_usable"), _COUNT)
        elif isinstance(rule, OnArrival):
            queue = {"arrivals": slots, "numbers": slots, "used": _COUNT}
        else:
            queue = {"used": _COUNT, "skipped": _COUNT, "holding_at_used": _REAL}
        fields: Fields = {"bounds.upper": _REAL, "bounds.lower": _REAL}
        if rule is None:
            fields |= _running("queue", sample)
        else:
            fields |= _under("queue", queue) | _running("queue.mean", sample)
            counts = dict.fromkeys(("holding.high", "holding.low", "used"), _COUNT)
            fields |= _under("backlog", counts | {"holding_at_used": _REAL, "skipped": _COUNT})
            if self.structure.observe_c:
                fields |= _under("census", {"arrivals": slots, "lost": _COUNT, "peak": _COUNT})
        fields = {k: ((*shape, self.agents), real) for k, (shape, real) in fields.items()}
        row = self.table(name, {"visits": ((1,), False), **fields})
        return row.pop("visits")[..., 0], {k: np.moveaxis(x, -1, 1) for k, x in row.items()}

    def in_order(self, name: str, sample: Fields, row: Arrays, _: np.ndarray) -> dict[str, Any]:
        snapshot = {"used": _COUNT, "holding_at_used": _REAL, **_under("mean", sample)}
        ring = self.table(
            name, {"usable_from": _COUNT, **_under("snapshot", snapshot)}, True, self.flight
        )
        entries = {
            "arrival": ring["usable_from"],
            "visit": ring["snapshot.used"],
            "holding": ring["snapshot.holding_at_used"],
            "content": {"value": _sample(part("snapshot.mean", ring))},
        }
        length = row["queue.formed"] - row["queue.released"] + 1
        return {"snapshots": from_ring(entries, row["queue.released"], length), "length": length}

    def on_arrival(
        self, name: str, sample: Fields, row: Arrays, visits: np.ndarray
    ) -> dict[str, Any]:
        arrivals, numbers, used = row["queue.arrivals"], row["queue.numbers"], row["queue.used"]
        ring = self.table(f"{name}.samples", sample, True, self.flight)
        holdings = self.table(f"{name}.holdings", {"": _REAL}, True, self.lag)[""]
        entries = {"arrival": arrivals, "visit": numbers, "holding": pick(holdings, numbers)}
        length = (arrivals < NEVER).sum(-1, dtype=np.int32)
        self.crowded |= bool(length.max() >= self.flight - 1)
        entries = pick((entries, ring), np.lexsort((numbers, arrivals)))
        entries, ring = from_ring(entries, np.zeros_like(length), length)
        lessons = {**entries, **self.lesson(ring, entries["visit"], entries["holding"])}
        return {
            "lessons": lessons,
            "length": length,
            "holdings": from_ring(holdings, used, visits - used + 1),
        }

    def skipping(
        self, name: str, sample: Fields, row: Arrays, visits: np.ndarray
    ) -> dict[str, Any]:
        fields = {"arrival": _COUNT, "holding": _REAL, **_under("sample", sample)}
        first, length = row["queue.used"] + 1, visits - row["queue.used"]
        ring = from_ring(self.table(name, fields, True, self.lag), first, length)
        numbers = first[..., None] + np.arange(ring["arrival"].shape[-1], dtype=np.int32)
        lessons = self.lesson(part("sample", ring), numbers, ring["holding"])
        return {
            "lessons": {"arrival": ring["arrival"], "holding": ring["holding"], **lessons},
            "length": length,
        }

    def lesson(self, sample: Arrays, visit: np.ndarray, holding: np.ndarray) -> dict[str, Any]:
        """Feedback from which the learner makes this sample, which is all that was kept.

        The targets serve as next values with a reward of 0, and the chance is solved for the loss.
        """
        settings, horizon, upper = (
            self.job.inputs.settings[0],
            self.job.game.horizon,
            sample["target.upper"],
        )
        with tracing.on_the_host(self.structure.dtype):
            rate = jax.vmap(
                lambda n, t: v_learning.rates(n, t, sample["loss"].shape[-1], settings)[1]
            )
            gamma = np.array(rate(np.maximum(visit, 1).ravel(), holding.ravel())).reshape(
                visit.shape
            )
        value = horizon + upper / (settings.centre or 1)
        shortfall = (1 - settings.centre) * horizon + settings.centre * value - upper
        loss = sample["loss"].sum(-1)
        chance = np.full_like(loss, np.inf)
        np.divide(shortfall, horizon * loss, out=chance, where=(loss != 0) & (shortfall != 0))
        content = {
            "action": abs(sample["loss"]).argmax(-1).astype(np.int32),
            "chance": chance - gamma,
            "reward": np.zeros_like(loss),
            "value": {"upper": value},
            "next_value": part("target", sample),
        }
        return {"content": content, "rider": sample.get("rider")}

    def stream(self, index: int, visits: np.ndarray) -> dict[str, Any]:
        name, (first, summary) = f"blocks.{index}.stream", self.uniform[index]
        shown = _agent_first(self.table(f"{name}.shown", self.mean_fields(summary)), 2)
        saved: dict[str, Any] = {"shown": {k: x[:, : visits.shape[1]] for k, x in shown.items()}}
        if self.kind == INDEPENDENT:
            return saved
        mean, delayed = self.mean_fields(first), self.structure.storage(index).delayed
        fields = _running("mean", mean) | (
            {"top": _COUNT, **_under("at_top", mean)} if delayed else {}
        )
        row = _agent_first(self.table(f"{name}.rows", fields), 2)
        saved["mean"] = part("mean", row)
        if delayed:
            # The ring had the latest visits, and the row had G as of the largest used count.
            top, ring = row["top"], self.table(f"{name}.history", mean, slots=self.lag)
            saved["length"] = np.minimum(visits - top, self.lag).astype(np.int32) + 1
            means = from_ring(_agent_first(ring, 3), top, saved["length"])
            numbers = top[..., None] + np.arange(saved["length"].max(), dtype=np.int32)
            numbers[..., 1:][numbers[..., 1:] <= visits[..., None] - self.lag] = -1
            for leaf, entries in means.items():
                entries[:, :, 0] = row[f"at_top.{leaf}"]
            saved["history"] = {"visit": numbers, "mean": means}
        return saved


def _sample(sample: Arrays) -> Arrays:
    return {**part("target", sample), "loss": sample["loss"]}


def _agent_first(arrays: Arrays, lead: int) -> Arrays:
    return {k: np.moveaxis(x, -1, lead) if x.ndim > lead else x for k, x in arrays.items()}
