"""HHL's inverter: phase estimation on a clock, a rotation by 1/λ, and the inverse of phase estimation."""
