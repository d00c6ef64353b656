"""Who may do what with a file on Windows. Accounts are named by their SIDs, as text."""

import ctypes
import functools
import sys
from ctypes import byref, c_uint32, c_void_p
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

SYSTEM, ADMINISTRATORS, OWNER_RIGHTS = "S-1-5-18", "S-1-5-32-544", "S-1-3-4"
ALLOW, DENY = 0, 1
INHERIT_ONLY = 0x08
READ_AND_EXECUTE = 0xA01200A9
"""FILE_GENERIC_READ, FILE_GENERIC_EXECUTE, GENERIC_READ and GENERIC_EXECUTE."""


class AccessEntry(NamedTuple):
    kind: int
    flags: int
    rights: int
    account: str  # empty unless the kind is ALLOW


class AccessList(NamedTuple):
    user: str  # who runs this process
    owner: str
    entries: list[AccessEntry] | None  # None lets everybody do everything, as on a FAT disk

    def is_private(self) -> bool:
        """An entry of an unknown kind may let others write, so it counts as if it did."""
        trusted = {self.user, SYSTEM, ADMINISTRATORS}
        if self.owner not in trusted or self.entries is None:
            return False
        for entry in self.entries:
            if entry.kind == DENY or entry.flags & INHERIT_ONLY:
                continue
            if entry.kind != ALLOW:
                return False
            if entry.rights & ~READ_AND_EXECUTE and entry.account not in {*trusted, OWNER_RIGHTS}:
                return False
        return True


def read(place: Path | BinaryIO) -> AccessList:
    """Of a path or an open file. Raises `OSError`."""
    if sys.platform != "win32":
        raise OSError("only Windows has these access lists")
    import msvcrt

    owner, entries, descriptor = c_void_p(), c_void_p(), c_void_p()
    a_file, owner_and_entries = 1, 0x1 | 0x4
    wanted = a_file, owner_and_entries, byref(owner), None, byref(entries), None, byref(descriptor)
    if isinstance(place, Path):
        error = _library("advapi32").GetNamedSecurityInfoW(str(place), *wanted)
    else:
        handle = c_void_p(msvcrt.get_osfhandle(place.fileno()))
        error = _library("advapi32").GetSecurityInfo(handle, *wanted)
    if error:
        raise ctypes.WinError(error)
    try:
        return AccessList(_user(), _account(owner), _entries(entries) if entries else None)
    finally:
        _library("kernel32").LocalFree(descriptor)


def _entries(access_list: c_void_p) -> list[AccessEntry]:
    """The list holds its length at byte 4. An entry has its rights at byte 4 and its SID at 8."""
    entries = []
    for index in range(int.from_bytes(ctypes.string_at(access_list, 6)[4:], "little")):
        _call("GetAce", access_list, index, byref(entry := c_void_p()))
        header = ctypes.string_at(entry, 8)
        kind, flags, rights = header[0], header[1], int.from_bytes(header[4:], "little")
        account = _account(c_void_p((entry.value or 0) + 8)) if kind == ALLOW else ""
        entries.append(AccessEntry(kind, flags, rights, account))
    return entries


def _user() -> str:
    """The answer begins with a pointer to the SID, which has at most 68 bytes."""
    this_process, its_user, answer = c_void_p(-4), 1, (c_void_p * 32)()
    size = ctypes.sizeof(answer)
    _call("GetTokenInformation", this_process, its_user, answer, size, byref(c_uint32()))
    return _account(c_void_p(answer[0]))


def _account(sid: c_void_p) -> str:
    _call("ConvertSidToStringSidW", sid, byref(text := c_void_p()))
    try:
        return ctypes.wstring_at(text)
    finally:
        _library("kernel32").LocalFree(text)


def _call(function: str, *arguments: Any) -> None:
    if not getattr(_library("advapi32"), function)(*arguments):
        raise OSError(f"{function} failed")


@functools.cache
def _library(name: str) -> Any:
    """Not `ctypes.windll`, whose functions other packages share and give types of their own."""
    return ctypes.WinDLL(name)  # type: ignore[attr-defined]
