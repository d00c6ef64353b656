"""The one place that reads users' text, tables and arrays, and that writes files safely."""

from damavl_jax.files.atomic import atomic_path
from damavl_jax.files.npz import read_npz, write_npz
from damavl_jax.files.text import read_text

__all__ = ["atomic_path", "read_npz", "read_text", "write_npz"]
