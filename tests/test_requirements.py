"""The versions that pyproject.toml allows."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
REQUIREMENTS = map(Requirement, PROJECT["dependencies"] + EXTRAS["qiskit"] + EXTRAS["files"])
ALLOWED = {requirement.name: requirement.specifier for requirement in REQUIREMENTS}


@pytest.mark.parametrize(
    ("name", "version"), [("numpy", "2.0.0"), ("qiskit", "2.0.0"), ("qiskit-aer", "0.17.0"), ("openpyxl", "3.1.0")]
)
def test_a_version_that_is_known_to_fail_is_not_allowed(name, version):
    assert version not in ALLOWED[name]


def test_the_jax_that_catalyst_needs_is_allowed():
    assert "0.7.1" in ALLOWED["jax"]
