"""General tools with nothing of linear systems in them: checks of input, limits, arrays and progress bars."""
