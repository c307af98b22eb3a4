"""A progress bar where a person is watching, and none in a log."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


def progress(items: Iterable[Any] | None, description: str, show: bool = True, **options: Any) -> Any:
    terminal, notebook = sys.stderr is not None and sys.stderr.isatty(), "ipykernel" in sys.modules
    # A notebook keeps what was printed, so there a quick job prints nothing.
    hidden = not (show and (terminal or notebook))
    return tqdm(items, description, leave=False, disable=hidden, delay=0 if terminal else 3, **options)
