"""A `cached_property` that takes no lock, like that of Python 3.12.

In Python 3.11, each cached property has one lock for all instances. The properties of an operator's tree call each
other in no fixed order, so two of a sweep's threads could each wait for the other's lock.
"""

import contextlib
import functools
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    def cached_property(function):
        descriptor = functools.cached_property(function)
        descriptor.lock = contextlib.nullcontext()
        return descriptor
