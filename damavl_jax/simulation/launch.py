"""One tile on each device, advanced in slices that are short enough to interrupt."""

import time
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from damavl_jax.learning.records import Status
from damavl_jax.simulation import program, records
from damavl_jax.simulation.tile import Tile, named_leaves

SLICE_SECONDS = 0.25
FIRST_STRIDE = 16
"""Episodes in a slice of a program whose pace is not known yet."""


class Launch:
    """Tiles of one program. Spare devices get a copy of the first tile and no work."""

    def __init__(
        self, tiles: Sequence[Tile], compiled: program.Program, moves: bool, stride: int
    ) -> None:
        self.tiles, self.program, self.moves, self.stride = tiles, compiled, moves, stride
        padded = [*tiles, *[tiles[0]] * (compiled.sharding.num_devices - len(tiles))]
        stacked = jax.tree.map(lambda *x: np.stack(x), *(tile.job.inputs for tile in padded))
        self.inputs = self._put(stacked)
        lanes = tiles[0].job.structure.lanes
        seeds = np.stack([np.resize(tile.seeds, lanes) for tile in padded]).astype(np.uint32)
        self.state = compiled.init(self.inputs, seeds)
        if any(tile.state for tile in tiles):
            self._restore()
        for tile in tiles:
            tile.records = tile.records or records.empty(tile.job, len(tile.seeds))

    def _put(self, arrays: Any) -> Any:
        return jax.device_put(arrays, self.program.sharding)

    def _restore(self) -> None:
        arrays = {name: np.array(leaf) for name, leaf in named_leaves(self.state).items()}
        for index, tile in enumerate(self.tiles):
            if tile.state:
                for name, array in arrays.items():
                    array[index] = tile.state[name]
                tile.state = None
        nesting = jax.tree.structure(self.state)
        self.state = self._put(jax.tree.unflatten(nesting, list(arrays.values())))

    def snapshot(self, index: int) -> dict[str, np.ndarray]:
        """A copy of one tile's state, since the next slice reuses the device's memory."""

        def part(leaf: jax.Array) -> np.ndarray:
            shards = {shard.index[0].start or 0: shard for shard in leaf.addressable_shards}
            return np.array(shards[index].data)[0]

        return {name: part(leaf) for name, leaf in named_leaves(self.state).items()}

    def advance(self) -> list[Status]:
        """Play one slice, and return each tile's status. A tile with a flag is left as it was."""
        devices = self.program.sharding.num_devices
        stops, counts = np.zeros((devices, program.STOPS), np.int32), np.zeros(devices, np.int32)
        plans = [self._plan(tile) for tile in self.tiles]
        for index, (_, points) in enumerate(plans):
            stops[index, : len(points)], counts[index] = points, len(points)
        began = time.perf_counter()
        self.state, output = self.program.advance(self.inputs, self.state, stops, counts)
        output, flags = jax.device_get((output, self.state.status))
        played = max(int(stops[i].max()) - tile.episode for i, tile in enumerate(self.tiles))
        pace = played * SLICE_SECONDS / (time.perf_counter() - began)
        self.stride = int(np.clip(pace, 1, max(self.stride, 8 * played)))

        statuses = []
        for index, (tile, (first, points)) in enumerate(zip(self.tiles, plans, strict=True)):
            statuses.append(Status(int(np.bitwise_or.reduce(flags[index], axis=None))))
            if len(points) and not statuses[-1]:
                self._keep(tile, first, points, jax.tree.map(lambda x, i=index: x[i], output))
        return statuses

    def _plan(self, tile: Tile) -> tuple[int, np.ndarray]:
        """The tile's next record, and where to stop: at records, and at the slice's end."""
        end = min(tile.episode + self.stride, tile.job.episodes)
        first, last = np.searchsorted(tile.job.stops, [tile.episode, end], side="right")
        if self.moves:
            return int(first), np.arange(tile.episode, min(end, tile.episode + program.STOPS)) + 1
        points = tile.job.stops[first:last][: program.STOPS]
        return int(first), points if len(points) or tile.done else np.array([end])

    @staticmethod
    def _keep(tile: Tile, first: int, points: np.ndarray, output: Any) -> None:
        measured, moves = jax.tree.map(lambda x: x[: len(points)], output)
        tile.episode = int(points[-1])
        if moves is not None:
            tile.moves.append(jax.tree.map(np.array, moves))
        wanted = np.isin(points, tile.job.stops[first : first + len(points)])
        if measured is not None and wanted.any():
            measured = jax.tree.map(lambda x: x[wanted][..., : len(tile.seeds)], measured)
            for name, array in records.convert(tile.job, measured, points[wanted]).items():
                tile.records[name][:, first : first + wanted.sum()] = array
