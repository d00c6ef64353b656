"""Delays that the user lists: by visit number, or as a measured trace."""

import dataclasses
import hashlib
import os
from pathlib import Path

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from damavl_jax.arrays import rows
from damavl_jax.delays import units
from damavl_jax.delays.distributions import SHORT_SPAN, wide_draw
from damavl_jax.delays.measured import Columns, Lost, read_delays
from damavl_jax.delays.model import LONGEST, NEVER, DelayModel, Sampler, Site, with_options
from damavl_jax.errors import InputError, one_of
from damavl_jax.games import checks


def array(
    delays: ArrayLike,
    *,
    loss: float = 0.0,
    burst: float | None = None,
    per: str = "step",
    summed: bool = False,
) -> DelayModel:
    """Take the delays from an array, by the number of the visit to each step and state.

    Args:
        delays: Whole numbers of episodes, with `inf` for a lost reward. With the shape
            `[M, H, S, N]`, the entry `delays[m, h, s, i]` is the delay of agent m when it visits
            state s at step h, having been there i times before. Each of the first three axes may
            have length 1, and the shape `[N]` gives one sequence for all. After N visits the
            sequence starts again.
        loss, burst, per, summed: The options that every model takes. `dm.delays` explains them.

    Returns:
        A delay model.
    """
    table = whole_delays("delays", delays)
    if table.ndim not in (1, 4):
        raise InputError(f"delays has shape {table.shape}, but it must be [N] or [M,H,S,N].")
    table = table.reshape(*[1] * (4 - table.ndim), *table.shape)
    needs = dict(zip(("agents", "steps", "states"), table.shape, strict=False))
    name = f"array:id={_digest(table)}"
    return with_options(
        _model(name, _by_visit, table, needs, random=False), loss, burst, per, summed
    )


def trace(
    source: str | os.PathLike | ArrayLike,
    column: Columns = None,
    unit: units.Unit = 1.0,
    lost: Lost = None,
    order: str = "replay",
    *,
    start: Columns = None,
    end: Columns = None,
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    loss: float = 0.0,
    burst: float | None = None,
    per: str = "step",
    summed: bool = False,
) -> DelayModel:
    """Take the delays from measurements, such as a log of latencies or the output of `ping`.

    Args:
        source: The path of a CSV, TSV or xlsx file, or of the saved output of `ping`. It can also
            be an array of whole episodes or of `timedelta64` durations. The shape `[rows]` serves
            all agents, and `[rows, M]` gives each agent a column.
        column: The column of the file to read, by its name or by its number from 1. A list gives
            each agent a column. You can leave it out if only one column could be the measurement.
        unit: The length of one episode. Each measurement is divided by it and rounded down. If the
            measurements have a unit of time, give a duration such as `"10ms"`. If they are plain
            numbers, give a plain number, or a duration if their heading names a unit of time.
        lost: The value that marks a lost reward in the file, or a list of such values. `"blank"`
            stands for an empty cell. `inf` always marks a lost reward.
        order: With `replay`, an agent's successive rewards take successive rows, starting again
            after the last. With `resample`, each reward takes a random row.
        start, end: Two columns of numbers or ISO 8601 times, in place of `column`. The measurement
            is `end` minus `start`.
        encoding: The encoding of a text file. By default it is detected.
        sheet: The name of the sheet to read in a workbook.
        decimal: The decimal mark, `point` or `comma`. By default it is detected.
        loss, burst, per, summed: The options that every model takes. `dm.delays` explains them.

    Returns:
        A delay model.
    """
    resample = one_of("order", order, ("replay", "resample")) == "resample"
    label = "trace"
    read: list[str] = []
    if isinstance(source, str | os.PathLike):
        label = Path(source).name
        source = read_delays(
            source, column, unit, lost, start=start, end=end,
            encoding=encoding, sheet=sheet, decimal=decimal, report=read.append,
        )  # fmt: skip
    elif any(option is not None for option in (column, start, end)):
        raise InputError("column, start and end are for files. Give an array of delays alone.")
    elif (durations := checks.as_array("delays", source)).dtype.kind == "m":
        source = units.from_timedeltas(durations, unit, lost)
    elif unit != 1 or lost is not None:
        raise InputError("unit and lost are for files and durations. Give whole episodes.")
    table = whole_delays("delays", source)
    if table.ndim not in (1, 2):
        raise InputError(f"delays has shape {table.shape}, but it must be [rows] or [rows,M].")
    table = table.reshape(len(table), -1)
    name, sampler = f"{label}:id={_digest(table)},order={order}", _resample if resample else _replay
    model = _model(name, sampler, table, {"agents": table.shape[1]}, resample)
    if read:
        model = dataclasses.replace(model, source=f"{label}, {'; '.join(read)}")
    return with_options(model, loss, burst, per, summed)


def whole_delays(place: str, delays: ArrayLike) -> np.ndarray:
    """`delays` as int32, with NEVER for infinity."""
    values = checks.numeric(place, delays)
    if values.size == 0:
        raise InputError(f"{place} is empty. Give at least one delay.")
    bad = ~(values >= 0) | (values != np.floor(values))
    if bad.any():
        where, index = checks.first(place, bad)
        raise InputError(
            f"{where} is {values[index]:g}. A delay is a whole number of episodes, never "
            "negative, or inf for a lost reward."
        )
    return np.where(np.isinf(values), NEVER, np.minimum(values, LONGEST)).astype(np.int32)


def _model(name: str, sampler: Sampler, table: np.ndarray, sizes: dict, random: bool) -> DelayModel:
    return DelayModel(
        name,
        sampler,
        table,
        d_max=int(table[table < NEVER].max(initial=0)),
        random=random,
        loses=bool((table == NEVER).any()),
        needs={axis: size for axis, size in sizes.items() if size > 1},
    )


def _digest(table: np.ndarray) -> str:
    return hashlib.sha256(repr(table.shape).encode() + table.tobytes()).hexdigest()[:8]


def _entry(table: Array, *index: Array) -> Array:
    """`table[index]`, where each index wraps around its axis."""
    return rows.look_up(table, *(i % size for i, size in zip(index, table.shape, strict=True)))


def _by_visit(table: Array, site: Site) -> Array:
    return _entry(table, site.agent, site.step, site.state, site.visit - 1)


def _replay(table: Array, site: Site) -> Array:
    row = (site.episode - 1) % len(table)
    position = row
    # (k − 1)·H, by doubling, so that the product cannot overflow.
    for bit in f"{site.horizon:b}"[1:]:
        position = (2 * position + int(bit) * row) % len(table)
    return _entry(table, position + site.step, site.agent)


def _resample(table: Array, site: Site) -> Array:
    rows = np.uint32(len(table))
    row = site.bits % rows if rows <= SHORT_SPAN else wide_draw(rows, site)
    return _entry(table, row.astype(np.int32), site.agent)
