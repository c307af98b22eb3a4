"""The one contract for a user's PennyLane device, and the formats that go out to hardware and come back.

Nothing here knows of linear systems: circuits are lists of gates on the wires 0 … n−1.
"""

from .checked import CheckedDevice
from .fingerprint import fingerprint
from .outcomes import check_probabilities, read_counts
from .qasm import to_openqasm
from .seeds import device_generator

__all__ = ["CheckedDevice", "check_probabilities", "device_generator", "fingerprint", "read_counts", "to_openqasm"]
