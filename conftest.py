import gc
import math
import os
import tempfile

# Each of pytest's workers has a core of its own at most, and idle BLAS and OpenMP threads spin on the other's.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# The tests compile thousands of tiny programs and run each a few times, so XLA's optimisations do not pay.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true "
    "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1",
)
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # or each operation records pytest's deep stack
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")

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


def pytest_configure(config):
    # Tracing makes many objects that live long, and at the default of 700 Python searches them again and again.
    gc.set_threshold(50_000)
    # The workers, notebooks and scripts of one run inherit this folder, and so compile each program once between them.
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="psihhl-tests-")
        config.add_cleanup(folder.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder.name
        jax.config.update("jax_compilation_cache_dir", folder.name)


def pytest_collection_finish():
    gc.freeze()  # what has been imported stays, so the collector need not search it


@pytest.fixture(autouse=True)
def _doctest_names(doctest_namespace):
    doctest_namespace.update(ph=ph, np=np, qp=qp, jax=jax, math=math)


@pytest.fixture
def float64():
    # Not the context manager: PennyLane's callbacks run on a thread that would not see it.
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)
