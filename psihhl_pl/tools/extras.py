"""Importing the optional packages that only an extra installs."""

import importlib
from typing import Any

from ..errors import InputError

_EXTRAS = {
    "pyscf": "chemistry",
    "basis_set_exchange": "chemistry",
    "matplotlib": "plot",
    "qiskit_aer": "qiskit",
    "h5py": "files",
    "openpyxl": "files",
    "qdk": "physical",
}


class MissingExtraError(ImportError, InputError):
    """The error for a missing package. It is an `InputError` so that the command line prints one line."""


def require(module: str) -> Any:
    """Import and return an optional module, or raise an error that says which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f'this needs {package}. In a clone of psihhl_pl, run: pip install ".[{_EXTRAS[package]}]"'
        ) from error
