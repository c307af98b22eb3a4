"""Writing a user's file from one process at a time, so that an old file is replaced only by a complete new one."""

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
    """Refuse a path that is not a regular file, or whose folder cannot be written to, without changing it."""
    target = Path(os.path.realpath(path))
    with writing(path):
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is not a regular file. Choose another path.")
        tempfile.TemporaryFile(dir=target.parent).close()


def save_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text to a temporary file beside `path`, and then rename that file to `path` in one step."""
    check_writable(path)
    target = os.path.realpath(path)
    draft = Path(f"{target}.{os.getpid()}.part")
    with writing(path):
        try:
            with draft.open("w", encoding="utf-8", newline="") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())  # Otherwise a power cut could leave an empty file in the old one's place.
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


@contextlib.contextmanager
def locked(path: str | os.PathLike[str], holder: str) -> Iterator[None]:
    """Hold an exclusive lock on `path` within this context, or raise an `InputError` if it is already locked.

    `holder` is the message's word for what uses the file, such as "sweep". The lock is the operating system's, so it
    is freed even if the process is killed.
    """
    check_writable(path)
    # The lock is on a separate file, because saving replaces the file itself.
    lock = filelock.FileLock(f"{os.path.realpath(path)}.lock")
    with writing(path), contextlib.suppress(filelock.Timeout):
        lock.acquire(blocking=False)
    # A holder deletes the lock file as it ends, and a lock that was just taken on the deleted file excludes nobody.
    if not (lock.is_locked and os.path.exists(lock.lock_file)):
        lock.release()
        raise InputError(f"{path} is in use by a running {holder}. Wait for it, or choose another path.")
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows removes it on release.
            os.unlink(lock.lock_file)
        lock.release()
