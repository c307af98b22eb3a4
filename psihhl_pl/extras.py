"""Packages that only an extra installs."""

import importlib
from typing import Any

_EXTRAS = {
    "pyscf": "chemistry",
    "basis_set_exchange": "chemistry",
    "matplotlib": "plot",
    "h5py": "files",
    "openpyxl": "files",
}


def require(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f'this needs {package}. In a clone of psihhl_pl, run: pip install ".[{_EXTRAS[package]}]"'
        ) from error
