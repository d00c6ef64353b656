"""Random programs, natively and under XLA. `--programs FIRST:END` chooses their seeds."""

import jax

from tests.native import programs
from tests.native.common import check, some_target

SIZES = [120, 120, 120, 120, 120, 900, 6_000]


def test_a_random_program(program_seed):
    arguments = programs.arguments(program_seed, SIZES[program_seed % len(SIZES)])
    check(programs.program(program_seed), *arguments, target=some_target(program_seed))
    if program_seed % 200 == 199:
        jax.clear_caches()  # or a long run uses up the process's mappings
