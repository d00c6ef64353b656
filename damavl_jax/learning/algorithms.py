"""The named algorithms: each is a release rule, a bonus and a way to draw the output policy."""

from typing import NamedTuple

from damavl_jax.learning import values
from damavl_jax.learning.records import Rule
from damavl_jax.learning.rules import in_order, on_arrival, skipping


class Algorithm(NamedTuple):
    rule: Rule
    bonus: values.Bonus
    shares_draws: bool  # whether the agents of its output policy draw together


ALGORITHMS = {
    "damavl": Algorithm(in_order, values.delay_bonus, True),
    "naive": Algorithm(on_arrival, values.delay_bonus, False),
    "naive-shared": Algorithm(on_arrival, values.delay_bonus, True),
    "skip": Algorithm(skipping.BY_VISITS_HELD_UP, values.skipping_bonus, True),
    "skip-age": Algorithm(skipping.BY_AGE, values.skipping_bonus, True),
}
