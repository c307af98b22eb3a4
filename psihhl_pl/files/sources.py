"""Opening a path or an open file as bytes, decompressed and within the limit on size."""

import contextlib
import gzip
import io
import os
import tempfile
import zlib
from collections.abc import Iterator
from typing import IO, TypeAlias, cast

from ..errors import InputError, TooLargeError, one_line
from .arrays import CHUNK, MAX_BYTES

Source: TypeAlias = str | os.PathLike[str] | IO[bytes] | IO[str]


def name_of(source: Source) -> str:
    """Return the file's name for use in messages."""
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    return os.fsdecode(name) if isinstance(name, str | os.PathLike) and name != "" else "the file given"


@contextlib.contextmanager
def opened(source: Source) -> Iterator[IO[bytes]]:
    """Yield a seekable binary stream of a path or an open file, decompressed if it is gzipped.

    Contents of more than `MAX_BYTES` are refused. A file that the caller opened is left open.
    """
    if not isinstance(source, str | os.PathLike) and not callable(getattr(source, "read", None)):
        raise InputError(f"expected a path or an open file, not {type(source).__name__}. Give one of those.")
    with naming_the_file(source), contextlib.ExitStack() as stack:
        if not isinstance(source, str | os.PathLike):
            stream = stack.enter_context(seekable_copy(source))
        elif os.path.isfile(source):
            stream = stack.enter_context(open(source, "rb"))
        else:
            cause = "this is not a regular file" if os.path.exists(source) else "there is no such file"
            raise InputError(f"{cause}. Check the path.")
        if start_of(stream, 2) == b"\x1f\x8b":
            stream = cast(IO[bytes], stack.enter_context(io.BufferedReader(gzip.GzipFile(mode="rb", fileobj=stream))))
        # Seeking keeps nothing, so a decompression bomb costs no memory.
        stream.seek(MAX_BYTES)
        if stream.read(1):
            raise _too_large()
        stream.seek(0)
        yield stream


@contextlib.contextmanager
def seekable_copy(source: IO[bytes] | IO[str]) -> Iterator[IO[bytes]]:
    """Yield a copy of the rest of a file that seeks quickly. A pipe cannot seek, and gzip starts again each time."""
    with tempfile.SpooledTemporaryFile(8 * CHUNK) as copy:  # Only a larger one goes to disk.
        try:
            while chunk := source.read(CHUNK):
                copy.write(chunk.encode("utf-8", "surrogateescape") if isinstance(chunk, str) else chunk)
                if copy.tell() > MAX_BYTES:
                    raise _too_large()
        except UnicodeError:
            raise InputError("it is open as text, but is not text in that encoding. Open it with 'rb'.") from None
        except (ValueError, TypeError):
            raise InputError("it is closed, or not open for reading. Open it with 'rb', or give its path.") from None
        copy.seek(0)
        yield cast(IO[bytes], copy)


def start_of(stream: IO[bytes], size: int) -> bytes:
    """Return the first `size` bytes of the stream, and rewind it."""
    stream.seek(0)
    start = stream.read(size)
    stream.seek(0)
    return start


@contextlib.contextmanager
def naming_the_file(source: Source) -> Iterator[None]:
    """Prefix the file's name to each error of this library, and turn a failure to read into an `InputError`."""
    name = one_line(name_of(source))
    try:
        yield
    except (InputError, TooLargeError) as error:
        raise type(error)(f"{name}: {error}") from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{name}: the gzip data are damaged or cut short. Copy the file again.") from error
    except OSError as error:
        raise InputError(f"{name}: it cannot be read ({error.strerror}). Check its permissions.") from error


def _too_large() -> TooLargeError:
    return TooLargeError("the file holds over 1 GiB, which is the limit. Use a smaller system, or a binary format.")
