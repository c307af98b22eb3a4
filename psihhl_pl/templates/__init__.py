"""HHL as PennyLane operations, for your own QNodes."""

from .operations import HHL, HHL1, HHL2, Registers, registers

__all__ = ["HHL", "HHL1", "HHL2", "Registers", "registers"]
