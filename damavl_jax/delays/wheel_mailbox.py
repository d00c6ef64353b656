"""The mailbox for any delays, which keeps its letters in a timing wheel."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from chex import ArrayTree
from jax import Array, lax

from damavl_jax.arrays.loops import fold
from damavl_jax.arrays.trees import SavedTrees
from damavl_jax.arrays.wide import Wide
from damavl_jax.delays.mailbox import Mailbox, Owner, Receive
from damavl_jax.delays.model import NEVER
from damavl_jax.delays.wheel import Chains, ListedLetters, Wheel


class WheelBox(NamedTuple):
    chains: Chains
    lost: Wide  # how many letters will never be delivered
    latest: Array  # the last episode in which any letter is due


@dataclasses.dataclass(frozen=True)
class WheelMailbox(Mailbox[WheelBox]):
    wheel: Wheel
    in_order: bool  # whether a letter also waits for all that were posted before it

    def init(self, blank: ArrayTree) -> WheelBox:
        zero = jnp.zeros((), np.int32)
        return WheelBox(chains=self.wheel.init(blank), lost=Wide(high=zero, low=zero), latest=zero)

    def exchange(
        self,
        box: WheelBox,
        episode: Array,
        letters: ArrayTree,
        delays: Array,
        receive: Receive[Owner],
        owner: Owner,
    ) -> tuple[WheelBox, Owner, Array]:
        dues = jnp.minimum(episode + jnp.maximum(delays, 0), NEVER)
        if self.in_order:
            dues = jnp.maximum(lax.cummax(dues), box.latest)
            box = box._replace(latest=dues[-1])
        lost = (dues == NEVER).sum(dtype=np.int32)
        full = box.chains.held + len(dues) - lost > self.wheel.slots
        box = box._replace(lost=box.lost.plus(lost))
        chains = fold(self.wheel.post, box.chains, (dues, letters), len(dues))
        chains, owner = self.wheel.deliver(chains, episode, receive, owner)
        return box._replace(chains=chains), owner, full

    def undelivered(self, box: WheelBox, episode: Array, dtype: str) -> Array:
        return box.chains.held.astype(dtype) + box.lost.to_float(dtype)

    def save(self, box: WheelBox, episode: int) -> SavedTrees:
        listed = self.wheel.save(box.chains)
        pending = {"due": listed.dues, "content": listed.letters}
        return {"pending": pending, "length": listed.length, "lost": box.lost, "latest": box.latest}

    def load(self, fresh: WheelBox, saved: SavedTrees) -> WheelBox:
        pending = saved["pending"]
        listed = ListedLetters(
            dues=pending["due"], letters=pending["content"], length=saved["length"]
        )
        chains = self.wheel.load(fresh.chains, listed)
        return WheelBox(chains=chains, lost=saved["lost"], latest=saved["latest"])
