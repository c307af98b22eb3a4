"""The numerical studies of arXiv:2407.21641. `psihhl --help` reads this module, so it imports nothing."""

STUDIES: dict[str, str] = {
    "probabilities": "the bounds on the post-selection probabilities",
    "toys": "the 4x4 toys up to kappa = 1e6, at three angles",
    "sizes": "toys from 8x8 to 64x64, built to resemble the paper's",
    "budget": "HHL at 1e9 shots against Psi-HHL at 1e7",
    "complexity": "shots, queries and T gates against kappa, for every solver",
    "singular": "singular matrices",
    "scope": "the role of b, and kappa near 1",
    "overlap": "the swap test on a small overlap",
    "conditioning": "kappa against the size of a molecule's matrix",
    "molecules": "Li2, KH, RbH and CsH against shots",
    "curve": "the potential energy curve of KH",
}
