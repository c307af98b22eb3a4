"""A fingerprint that tells one device from another, so that a sweep never mixes their rows."""

import contextlib
import itertools
import numbers
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pennylane as qp

from ...errors import InputError
from ...gates.operation import Gate, Wire
from ...tools.queuing import unrecorded
from .checked import CheckedDevice
from .choice import (
    Device,
    compiled_for,
    is_aer,
    is_ibm,
    is_qiskit_backend,
    is_remote,
    pennylane_class,
    preprocessed,
    qiskit_backend,
    qiskit_options,
    transpile_options,
    untransformed,
)

_PROBED_WIRES = 14  # more than a density matrix can have
_RARE = (qp.H, qp.Y, qp.Z, qp.T)
_TRUNCATION = ("max_bond_dim", "cutoff")  # the options by which default.tensor truncates its state
_NO_EFFECT = {"seed_simulator", "seed_transpiler", "memory", "shots"}  # these leave the outcomes' distribution as it is


@unrecorded()
def fingerprint(device: Device) -> list[Any]:
    """Return nested lists of text, numbers, arrays and tapes that identify the device in any process, with any seed.

    Stored sweeps hold a digest of the fingerprint. So anything that is added to it must be empty for the devices that
    it already told apart.
    """
    if is_qiskit_backend(device) or is_remote(device):
        return _chip(device)
    settings: list[Any] = [repr(getattr(device, name, None)) for name in ("c_dtype", "readout_err")]
    if hasattr(device, "original_device"):
        # If the device cannot run the probes, the sweep's points will report that themselves.
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            settings += _transforms(device)
    if qiskit_options(device):
        settings += _qiskit(untransformed(device))
    elif pennylane_class(device) in (None, "LegacyDeviceFacade", "DefaultTensor"):
        settings += _plugin(untransformed(device))
    return [type(device).__name__, device.name, repr(device.shots), repr(device.wires), settings]


def _transforms(device: Device) -> list[Any]:
    """Return the tapes that the device's transforms make of the gates that we run.

    A noise model has no repr that shows its strengths, but these tapes show them.
    """
    wires: list[Wire] = list(device.wires or range(_PROBED_WIRES))[:_PROBED_WIRES]

    def run(gates: Sequence[Gate]) -> list[qp.tape.QuantumScript]:
        return preprocessed(device, qp.tape.QuantumScript(gates, [qp.probs(wires)]))[0]

    gates = [gate(wire) for wire in wires for gate in (qp.H, qp.X, qp.S)]
    gates += [gate(0.5, wire) for wire in wires for gate in (qp.RX, qp.RY, qp.RZ, qp.PhaseShift)]
    tapes = run(gates + [qp.CNOT(pair) for pair in itertools.permutations(wires, 2)])
    if len(tapes) > 1:
        return [*tapes, _deviation(device)]
    # Noise on the rarer gates is nearly always that of H, which the tapes have shown.
    rare = [run([gate(wire) for wire in wires])[0] for gate in _RARE]
    added = [[gate for gate in tape.operations if not isinstance(gate, _RARE)] for tape in rare]
    return tapes + [tape for tape, noise in zip(rare, added, strict=True) if noise and noise != added[0]]


def _qiskit(device: Device) -> list[Any]:
    """Return a Qiskit plugin's backend name and options, leaving out those that are Aer's defaults."""
    backend = device.backend
    plain = backend.name == "aer_simulator"
    defaults = dict(type(backend)().options) if plain else {}
    options = {name: value for name, value in qiskit_options(device).items() if defaults.get(name) != value}
    options |= getattr(device, "transpile_args", {})
    found = [[name, _data(value)] for name, value in sorted(options.items()) if name not in _NO_EFFECT]
    return found if plain else [backend.name, *found]


def _chip(device: Device) -> list[Any]:
    """Return a Qiskit backend's name, gates, connections and stated noise.

    The error rates of IBM's real chips are left out, so that a chip keeps its fingerprint when it is recalibrated.
    """
    backend, compiled = qiskit_backend(device), compiled_for(device)
    connections = sorted(compiled.coupling_map.get_edges()) if compiled.coupling_map else None
    stated = []
    if is_aer(backend):
        stated = _data(backend.options.noise_model)
    elif not is_ibm(backend):
        target = backend.target
        stated = [[name, [each and each.error for each in target[name].values()]] for name in sorted(target)]
    return [backend.name, sorted(compiled.operation_names), connections, stated, _data(transpile_options(device))]


def _plugin(device: Device) -> list[Any]:
    """Return a plugin's public settings, and any noise that a test circuit shows."""
    inner = getattr(device, "target_device", device)
    public = {name: value for name, value in vars(inner).items() if name[0] != "_"}
    public |= {name: value for name, value in device.preprocess()[1].device_options.items() if name in _TRUNCATION}
    found = [[name, _data(value)] for name, value in sorted(public.items()) if name not in ("num_wires", "readout_err")]
    return [item for item in [*found, ["deviation", _deviation(device)]] if item[1] is not None]


def _deviation(device: Device) -> str | None:
    with contextlib.suppress(InputError):
        if not device.shots and (deviation := CheckedDevice(device).deviation) > 1e-6:
            return f"{deviation:.5e}"
    return None


def _data(value: Any) -> Any:
    """Return the numbers and text in `value`. Any other object becomes None, since its repr may hold an address."""
    if isinstance(value, numbers.Number | str | np.ndarray):
        return value
    if hasattr(value, "to_dict"):
        return _data(value.to_dict())
    if isinstance(value, Mapping):
        # Qiskit gives each error of a noise model a random id.
        return [[str(key), _data(value[key])] for key in sorted(value, key=str) if key != "id"]
    return [_data(item) for item in value] if isinstance(value, list | tuple) else None
