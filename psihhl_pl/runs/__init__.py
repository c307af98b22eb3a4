"""The file in which `estimate` records a run, and the digests that identify a stored run or sweep."""
