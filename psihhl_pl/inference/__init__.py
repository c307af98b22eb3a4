"""From outcomes to a value, its variance and its interval: the one road, for any plan."""
