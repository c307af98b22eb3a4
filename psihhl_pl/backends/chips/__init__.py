"""A Qiskit backend: its qubits, its noise and its jobs.

These modules import Qiskit, so they are loaded only once a user has given one of its backends. Nothing here knows of
linear systems.
"""
