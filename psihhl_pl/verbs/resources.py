"""The verb `resources`, which counts what an estimate would cost on hardware without simulating it."""

from ..backends.device import check_wires
from ..backends.devices.choice import DeviceLike, as_device
from ..backends.select import backend_for, chip_for
from ..costs.record import Resources, priced
from ..errors import warn
from ..inference.bias import MAY_BE_ZERO
from ..inference.precision import Precision
from ..inverters.phase_estimation.clock import AnyClock
from ..methods.estimator import estimator_for
from ..problem.quantities import problem_of
from ..problem.system import LinearSystem, Quantity
from ..tools.inputs import number_between
from ..tuning.default import default_clock, default_method
from .arguments import MethodLike, as_method, as_precision, clock_for, pilot_of, system_to_run


def resources(
    system: LinearSystem,
    quantity: Quantity,
    method: MethodLike | None = None,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    clock: AnyClock | None = None,
    device: DeviceLike = None,
    precision: float | None = None,
) -> Resources:
    """Count the qubits, gates, queries and shots of the circuits that ``plan.to_openqasm`` would export.

    A grid past the model's limits is planned from a forecast, where it has one: the shots come from the same problem on
    a coarser grid, and the gates from the full grid. The result's ``shots_are_forecast`` is then true. See "Values,
    forecasts and bounds" in the manual.

    Args:
        system: the ``LinearSystem``.
        quantity: the quantity to estimate, such as ``Overlap()``.
        method: a method, a ``Tuning``, or a row of a ``Comparison``. The default is the method that ``estimate`` would
            run on ``device``.
        rtol, atol: the shots are counted for a standard error of ``atol + rtol·abs(value)``, as in ``estimate``. With
            neither, ``rtol`` is 0.01.
        clock: the clock of phase estimation, as in ``estimate``.
        device: the device to count for. For a Qiskit backend, ``cnots`` and ``depth`` are those of the routed circuits
            of ``plan.to_qiskit``. Any other device is checked for its number of wires.
        precision: the error to which each rotation is synthesised, for ``t_gates``. It is 10⁻⁹ by default, or finer if
            the circuit's rotations would together miss its tolerance.

    Returns:
        The ``Resources``.

    Raises:
        InputError: if the method cannot answer this quantity of this system, or the device has too few wires.

    >>> cost = ph.resources(ph.examples.toy(4), ph.Overlap(), ph.HHL(), clock=ph.TextbookClock(4))
    >>> cost.qubits, cost.cnots, round(cost.queries)
    (9, 78, 94)
    """
    unasked, clock = method is None and clock is None, clock_for(method, clock, system)
    system = system_to_run(system, clock, device or "model", method, rtol, planning=True)
    error, device = as_precision(rtol, atol) or Precision(0.01, 0.0), as_device(device)
    precision = None if precision is None else number_between(precision, "precision", 0, 1)
    problem = problem_of(system, quantity)
    chip = chip_for(device)
    backend = chip or backend_for(device, [])
    clock = default_clock(clock, backend) if unasked else clock
    chosen = default_method(problem, clock, backend) if method is None else as_method(method)
    estimator = estimator_for(problem, chosen, clock)
    if chip:
        chip.check_width(estimator.experiments)
    elif not isinstance(device, str):
        check_wires(device, estimator.experiments)
    cost = priced(estimator, error, None, backend, precision, pilot_of(method))
    if MAY_BE_ZERO in cost.pricing.notes:
        warn(MAY_BE_ZERO)
    return cost
