"""The solvers as PennyLane operations, for your own QNodes."""

from ..backends.fusing import fuse
from ..inverters.filter.inverter import Filter
from ..inverters.phase_estimation.operations import HHL, HHL1, HHL2, Registers, registers
from ..inverters.qsvt.inverter import QSVTInverse as QSVT
from ..inverters.queries import BlockEncoding

__all__ = ["HHL", "HHL1", "HHL2", "QSVT", "BlockEncoding", "Filter", "Registers", "fuse", "registers"]
