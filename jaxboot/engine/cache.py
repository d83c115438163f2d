"""The folder in which compiled programs are kept between processes. No fault in it is ever an error.

An entry is machine code, so it is read only if this user alone could have written it. Its first bytes are a checksum
of its name and content. It is written under a private name and then renamed, so parallel processes see it whole.
"""

import contextlib
import hashlib
import os
import stat
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

VARIABLE = "JAXBOOT_CACHE"
MAX_BYTES = 2**29
_OFF = ("off", "0", "")
_SUM_BYTES = 32
_ABANDONED_SECONDS = 3600


@contextlib.contextmanager
def turned_off() -> Iterator[None]:
    """Within this the process keeps and loads no program, as if its environment said so."""
    before, os.environ[VARIABLE] = os.environ.get(VARIABLE), _OFF[0]
    try:
        yield
    finally:
        if before is None:
            del os.environ[VARIABLE]
        else:
            os.environ[VARIABLE] = before


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "getuid"):  # Windows, where a user's folders are guarded by access lists
        return True
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def folder() -> Path | None:
    """The folder, made if need be; None if the cache is off, cannot be made, or is open to other users."""
    given = os.environ.get(VARIABLE)
    if given is not None and given.strip().lower() in _OFF:
        return None
    try:
        home = Path(given or Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "jaxboot").expanduser()
        for path in (home, home / "programs"):
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
        return path if _is_private(path.stat()) else None
    except (OSError, RuntimeError):  # the second, where there is no home folder
        return None


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def load(key: str) -> bytes | None:
    """The entry of this name, if it is there and sound."""
    if (directory := folder()) is None:
        return None
    path = directory / f"{key}.program"
    try:
        with open(path, "rb") as file:
            stored = file.read() if _is_private(os.fstat(file.fileno())) else b""
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return stored[_SUM_BYTES:] if stored[:_SUM_BYTES] == _checksum(key, stored[_SUM_BYTES:]) else None


def save(key: str, content: bytes) -> None:
    """Keep an entry, and drop those longest unused until the folder is within its size."""
    if (directory := folder()) is None or len(content) > MAX_BYTES // 8:
        return
    draft = directory / f"{uuid.uuid4().hex}.tmp"
    with contextlib.suppress(OSError):
        try:
            with open(draft, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
                file.write(_checksum(key, content) + content)
            os.replace(draft, directory / f"{key}.program")
        finally:
            draft.unlink(missing_ok=True)
        _trim(directory)


def _trim(directory: Path) -> None:
    entries = []
    for path in directory.iterdir():
        with contextlib.suppress(OSError):  # another process may be trimming too
            status = path.stat()
            if path.suffix == ".program":
                entries.append((status.st_mtime, status.st_size, path))
            elif path.suffix == ".tmp" and status.st_mtime < time.time() - _ABANDONED_SECONDS:
                path.unlink()
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > MAX_BYTES:
            path.unlink(missing_ok=True)
