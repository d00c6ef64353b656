"""How the tables of one step are made, for players and for the evaluator."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from damavl_jax.arrays.tables import Layout, Table, Use


class Storage(NamedTuple):
    states: int
    dtype: str
    delayed: bool  # whether a reward of this step can be late
    pending: int  # a cell's slots for the rewards that it waits for
    history: int  # its slots for what is kept of its latest visits
    same_visits: bool  # whether the runs of a vector always visit the same state at this step
    same_counts: bool  # whether they also have the same delays, and so keep their counts once
    stacked: bool  # whether the tables of all steps are stacked into one

    def table(self, first: object, use: Use = Use.ROW, slots: int | None = None) -> Table:
        """A row for each state, or a ring of `slots` rows. `first` is as for `Table.create`."""
        layout = Layout(
            use=use,
            shared_counts=self.same_counts,
            same_row=self.same_counts if slots else self.same_visits,
            stacked=self.stacked,
        )
        return Table.create((self.states, slots) if slots else (self.states,), first, layout)

    def whatever_the_delays(self) -> "Storage":
        """For a table whose counts depend on the visits alone."""
        return self._replace(same_counts=self.same_visits)

    def zero_count(self) -> Array:
        """With which to start a table."""
        return jnp.zeros(1, np.int32)

    def zero_float(self) -> Array:
        return jnp.zeros(1, self.dtype)
