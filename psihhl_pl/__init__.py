"""HHL and Psi-HHL for PennyLane."""
