"""General tools that know nothing of linear systems: checks of input, limits, arrays and progress bars."""
