"""The file in which `estimate` records a run, and the digests by which a stored run or sweep is known again."""
