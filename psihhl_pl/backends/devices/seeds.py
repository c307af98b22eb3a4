"""The seeding of shots. Those that we draw follow the device's seed, and those that a device draws follow ours."""

import contextlib
import weakref
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import pennylane as qp

from ...tools.queuing import unrecorded
from .choice import (
    Device,
    GateByGate,
    is_qiskit_backend,
    is_remote,
    pennylane_class,
    qiskit_backend,
    qiskit_options,
    untransformed,
)

# A fixed seed starts one stream for the device's life, or each call would get the same shots again.
_STREAMS: "weakref.WeakKeyDictionary[Device, np.random.Generator]" = weakref.WeakKeyDictionary()
_QUICK_WIRES = 20


def device_generator(device: Any) -> np.random.Generator:
    """Return the generator for a call that gives no seed. It follows the device's own seed, if there is one."""
    device = device.device if isinstance(device, GateByGate) else device
    if is_qiskit_backend(device) or is_remote(device):
        seed = qiskit_backend(device).options.get("seed_simulator")
        return np.random.default_rng() if seed is None else _STREAMS.setdefault(device, np.random.default_rng(seed))
    if not isinstance(device, qp.devices.Device):
        return np.random.default_rng()
    device = untransformed(device)
    options = _options(device)
    if (key := options.get("prng_key")) is not None:
        seed = np.asarray(jax.random.key_data(key)).tolist()
    elif isinstance(options.get("rng"), np.random.Generator):
        return options["rng"]
    elif pennylane_class(device) == "LightningKokkos" and len(device.wires or ()) <= _QUICK_WIRES:
        return np.random.default_rng(_coin_flips(device))
    elif (seed := qiskit_options(device).get("seed_simulator")) is None:
        return np.random.default_rng()
    return _STREAMS.setdefault(device, np.random.default_rng(seed))


@contextlib.contextmanager
def seeded(device: Device, rng: np.random.Generator) -> Iterator[None]:
    """Reseed a simulator from `rng` while the block runs, if its seed is accessible, and restore the seed afterwards.

    That way neither a fixed seed nor the copies of a device on a sweep's workers give the same samples twice.
    """
    device = untransformed(device)
    own = _options(device).get("rng")
    with contextlib.ExitStack() as stack:
        if "seed_simulator" in qiskit_options(device) and hasattr(device, "run_args"):
            arguments = device.run_args
            stack.callback(arguments.update, dict(arguments))
            stack.callback(arguments.clear)
            arguments["seed_simulator"] = int(rng.integers(2**31))
        elif isinstance(own, np.random.Generator) and own is not rng:
            bits = own.bit_generator
            stack.callback(setattr, bits, "state", bits.state)
            bits.state = type(bits)(rng.integers(2**63)).state
        yield


def _options(device: Device) -> dict[str, Any]:
    return dict(device.preprocess()[1].device_options)


@unrecorded()
def _coin_flips(device: Device) -> list[int]:
    """Return 64 random bits sampled on the device, to seed a generator when the device does not show its own seed."""
    wire = device.wires[0] if device.wires else 0
    tape = qp.tape.QuantumScript([qp.H(wire)], [qp.sample(wires=[wire])], shots=64)
    return np.ravel(device.execute([tape])[0]).tolist()


def takes_our_seed(device: Device) -> bool:
    """Return whether `seeded` controls the device's samples, so that they cannot repeat those of an earlier run."""
    options = _options(untransformed(device))
    return options.get("prng_key") is None and isinstance(options.get("rng"), np.random.Generator)
