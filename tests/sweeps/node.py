"""`python -m tests.sweeps.node KIND ARGUMENTS` is the command on an unlucky node.

KIND is `slow` for a node that would need many minutes for one batch, or `dying` for one that is
killed after its first slice.
"""

import signal
import sys
import time

from damavl_jax.cli import main
from damavl_jax.engines.slices import Slices

if __name__ == "__main__":
    kind, *arguments = sys.argv[1:]
    advance = Slices.advance

    def on_this_node(slices):
        if kind == "dying" and slices.rounds:
            signal.raise_signal(signal.SIGKILL)
        slices.pace = 1
        time.sleep(0.1)
        return advance(slices)

    Slices.advance = on_this_node
    sys.exit(main(arguments))
