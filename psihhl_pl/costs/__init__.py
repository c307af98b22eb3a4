"""What a plan costs: its shots, queries and gates, and the physical qubits and time that those take."""
