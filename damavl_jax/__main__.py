import sys

from damavl_jax.cli import main

sys.exit(main())
