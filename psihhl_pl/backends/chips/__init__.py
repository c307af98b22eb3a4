"""The routing, the noise and the jobs of a Qiskit backend.

These modules import Qiskit, so they are loaded only once a user has given one of its backends. Nothing here knows of
linear systems.
"""
