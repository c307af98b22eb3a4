"""Finding an operator's spectrum, and all that follows from it: the model, the gates' source and a preconditioner.

The rest of the library sees a matrix only through an `Analysis`, and never asks which kind of matrix or analysis it is.
"""
