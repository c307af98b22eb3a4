import math
import os

# Each of pytest's workers has a core of its own at most, and idle BLAS and OpenMP threads spin on the other's.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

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
