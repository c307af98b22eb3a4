"""The methods. Each is a plan: a few circuits, their moments, and one pure function from those to the value."""
