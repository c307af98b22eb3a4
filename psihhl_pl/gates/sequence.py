"""A long run of steps that differ only in their angles."""

from collections.abc import Callable, Iterable

from ..tools.limits import check_gates
from ..tools.queuing import unrecorded
from .operation import Gate, Repeated, queued

Step = Callable[..., list[Gate]]


class Varied(Repeated):
    """`count` steps with the same gates but their own angles. Counting them never asks for the angles."""

    angles_per_step = 1

    def step(self) -> Step:
        """The function from one step's angles to its gates. Gates with no angle are best made once, and shared."""
        raise NotImplementedError

    def angles(self) -> Iterable[Iterable[float]]:
        raise NotImplementedError

    def one_step(self) -> list[Gate]:
        return self.step()(*[1.0] * self.angles_per_step)

    def decomposition(self) -> list[Gate]:
        with unrecorded():
            check_gates(len(self.one_step()) * self.hyperparameters["count"], "a sequence of queries")
            step = self.step()
            gates = [gate for angles in self.angles() for gate in step(*angles)]
        return queued(gates)
