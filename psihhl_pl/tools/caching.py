"""A `cached_property` that takes no lock, as that of Python 3.12 takes none.

Python 3.11's holds one lock for all instances. The properties of a tree call each other in no fixed order, so two of a
sweep's threads could each wait for the other's lock.
"""

import contextlib
import functools
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    def cached_property(function):
        found = functools.cached_property(function)
        found.lock = contextlib.nullcontext()
        return found
