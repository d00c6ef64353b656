"""`python -m tests.sweeps.slowed FACTOR ARGUMENTS` is the command on a node so many times slower.

Its last line on stderr is the episodes that it played, times their seeds.
"""

import sys
import time

from damavl_jax.cli import main
from damavl_jax.simulation.launch import Launch
from tests.sweeps.common import counting_episodes

if __name__ == "__main__":
    factor, advance = float(sys.argv[1]), Launch.advance

    def slowly(launch):
        began = time.monotonic()
        statuses = advance(launch)
        time.sleep((factor - 1) * (time.monotonic() - began))
        return statuses

    Launch.advance = slowly
    with counting_episodes() as played:
        status = main(sys.argv[2:])
    print(sum(played), file=sys.stderr)
    sys.exit(status)
