"""What every rule does at a step without delays: use each visit at the next one."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from damavl_jax.learning.rules.common import Held, Released, Rule, Sizes, Student, Tally, Visit
from damavl_jax.learning.tables import Table


class Immediate(Rule):
    def init(self, states: Any, lesson: Any, student: Student, sizes: Sizes) -> Table:
        return sizes.table(states)

    def release(self, queue: Table, visit: Visit, tally: Tally, student: Student) -> Released:
        visible = student.visible(queue.read(visit.cell))
        return Released(visible, tally._replace(used=visit.number - 1))

    def hold(
        self, queue: Table, visit: Visit, held: Held, released: Released, student: Student
    ) -> tuple[Table, Array]:
        state = student.learn(queue.read(visit.cell), held.lesson, held.stamp, visit.number)
        return queue.write(visit.cell, row=state), jnp.int32(0)
