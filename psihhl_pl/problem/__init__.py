"""What is asked: the linear system, the record of what runs for it, and the quantities of its solution."""
