import math

import jax
import numpy as np
import pennylane as qp
import pytest
from hypothesis import HealthCheck, settings

import psihhl_pl as ph

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _doctest_names(doctest_namespace):
    doctest_namespace.update(ph=ph, np=np, qp=qp, jax=jax, math=math)


@pytest.fixture
def float64():
    # Not the context manager: PennyLane's callbacks run on a thread that would not see it.
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)
