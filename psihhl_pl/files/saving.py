"""Writing a user's file so that an old one is replaced only by a whole new one."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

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
            draft.write_text(text, encoding="utf-8", newline="")
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
