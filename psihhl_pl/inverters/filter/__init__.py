"""The kernel filter (Dalzell, arXiv:2406.12086), which keeps a share of the shots that does not depend on κ."""
