"""The statistics that turn the outcomes of any plan into a value, its variance and its interval."""
