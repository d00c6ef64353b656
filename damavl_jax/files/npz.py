"""NumPy `.npz` archives, read without pickle and within a size limit."""

import math
import sys
import zipfile
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.lib import format as npy

from damavl_jax.errors import InputError
from damavl_jax.files.access import FilePath, open_zip
from damavl_jax.files.atomic import atomic_path

MAX_NPZ_BYTES = 800_000_000
"""The most that the arrays read from one file may take, at 8 bytes or more per entry."""

_MAX_HEADER_BYTES = 10_000


def read_npz(
    path: FilePath, keys: Collection[str] | None = None, max_bytes: int = MAX_NPZ_BYTES
) -> dict[str, np.ndarray]:
    """The arrays of an `.npz` file. With `keys`, those of them that exist; others stay unread."""
    with open_zip(path, "an .npz file") as archive:
        members = {
            member.filename.removesuffix(".npy"): member
            for member in archive.infolist()
            if member.filename.endswith(".npy")
        }
        wanted = {key: member for key, member in members.items() if keys is None or key in keys}
        size = sum(_bytes_needed(archive, member, path) for member in wanted.values())
        if size > max_bytes:
            raise InputError(
                f"{path}: its arrays need {size // 10**6:,} MB, over the limit of "
                f"{max_bytes // 10**6:,} MB. Use smaller arrays."
            )
        return {key: _read_array(archive, member) for key, member in wanted.items()}


def write_npz(path: FilePath, arrays: Mapping[str, Any]) -> None:
    """Write a compressed `.npz` file atomically, under exactly the name given."""
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, **arrays)


def _bytes_needed(archive: zipfile.ZipFile, member: zipfile.ZipInfo, path: FilePath) -> int:
    """The memory that a member takes once widened to float64, from its header alone."""
    with archive.open(member) as file:
        major, _ = npy.read_magic(file)
        header_bytes = int.from_bytes(file.read(2 if major == 1 else 4), "little")
        if header_bytes > _MAX_HEADER_BYTES:
            raise ValueError(f"{member.filename} has an oversized header")
        file.seek(npy.MAGIC_LEN)
        read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        data_bytes = member.file_size - file.tell()
    if dtype.hasobject:
        raise InputError(
            f"{path}: {member.filename.removesuffix('.npy')} holds Python objects, and loading "
            "those could run code. Save it as a full array of numbers or strings."
        )
    entries = math.prod(shape)
    if min(shape, default=0) < 0 or entries * dtype.itemsize != data_bytes:
        raise ValueError(f"{member.filename} is not the size that its header states")
    return entries * max(dtype.itemsize, 8)


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as file:
        array = npy.read_array(file, allow_pickle=False)
    if array.dtype.kind == "U" and array.nbytes:
        codes = np.frombuffer(array.tobytes(), array.dtype.str[0] + "u4")
        if codes.max() > sys.maxunicode:
            raise ValueError(f"{member.filename} holds invalid text")
    return array
