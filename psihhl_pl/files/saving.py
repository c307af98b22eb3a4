"""Writing a user's file by one process at a time, so that an old one is replaced only by a whole new one."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import filelock

from ..errors import InputError


@contextlib.contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn a failure to write `path` into an `InputError` that names it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Choose another path.") from None


def check_writable(path: str | os.PathLike[str]) -> None:
    target = Path(os.path.realpath(path))
    with writing(path):
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is not a regular file. Choose another path.")
        tempfile.TemporaryFile(dir=target.parent).close()


def save_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text to a draft beside `path`, and then put the draft in its place."""
    check_writable(path)
    target = os.path.realpath(path)
    draft = Path(f"{target}.{os.getpid()}.part")
    with writing(path):
        try:
            with draft.open("w", encoding="utf-8", newline="") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())  # or a power cut could leave an empty file in the old one's place
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


@contextlib.contextmanager
def locked(path: str | os.PathLike[str], holder: str) -> Iterator[None]:
    """Keep a second `holder` from the file. The lock is the operating system's, so even a killed process frees it."""
    check_writable(path)
    # Not on the file itself, which is replaced when it is saved.
    lock = filelock.FileLock(f"{os.path.realpath(path)}.lock")
    with writing(path), contextlib.suppress(filelock.Timeout):
        lock.acquire(blocking=False)
    # A holder removes the lock's file as it ends, and a lock that was taken on that file just then is worth nothing.
    if not (lock.is_locked and os.path.exists(lock.lock_file)):
        lock.release()
        raise InputError(f"{path} is in use by a running {holder}. Wait for it, or choose another path.")
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows removes it on release.
            os.unlink(lock.lock_file)
        lock.release()
