"""HHL as PennyLane operations, for your own QNodes."""

from ..inverters.phase_estimation.operations import HHL, HHL1, HHL2, Registers, registers

__all__ = ["HHL", "HHL1", "HHL2", "Registers", "registers"]
