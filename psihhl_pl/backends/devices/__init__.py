"""The one contract for a user's PennyLane device.

Nothing here knows of linear systems: circuits are lists of gates on the wires 0 … n−1.
"""
