"""What is asked: the system, its embedding in qubits, files, quantities and example systems."""
