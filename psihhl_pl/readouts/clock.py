"""The readout that stops after phase estimation and measures the clock."""

from collections.abc import Sequence

import numpy as np

from ..gates.operation import Gate
from ..inverters.phase_estimation.inverter import PhaseEstimation
from ..tools.arrays import TINY
from .base import Readout, Source
from .outcomes import Histogram, Outcomes


class ClockBins(Readout):
    """A measurement of the clock, in which a bin scores the amplitude r that HHL's rotation would have given it."""

    name = "clock"

    @property
    def inverter(self) -> PhaseEstimation:
        assert isinstance(self.preparation.inverter, PhaseEstimation)
        return self.preparation.inverter

    @property
    def queries(self) -> float:
        return self.inverter.queries / 2

    @property
    def widths(self) -> tuple[int, int, int, int]:
        return 0, *super().widths[1:]

    @property
    def places(self) -> int:
        return self.inverter.schedule.size

    def gates(self) -> list[Gate]:
        return [*self.prepare(self.problem.rhs, self.register), self.inverter.estimation(range(sum(self.widths)))]

    def outcomes(self, source: Source) -> Outcomes:
        bins, weights = self.inverter.bins(source.simulation)
        return Outcomes(np.ones(len(bins), int), bins, weights)

    def decode(self, fields: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return (
            np.ones(len(fields[1]), bool),
            np.ones(len(fields[1]), int),
            fields[1] >> self.inverter.work - self.inverter.schedule.qubits,
        )

    def own_scores(self, signs: np.ndarray, places: np.ndarray) -> np.ndarray:
        return self.inverter.schedule.rotations(places, 1.0)[:, None]

    def own_extremes(self) -> np.ndarray:
        schedule = self.inverter.schedule
        return schedule.largest_rotation(1.0) * np.array([[1.0], [-1.0 * schedule.signed]])

    def worth(self, histogram: Histogram) -> float:
        # Every shot is kept, but the mean may rest on the few in the lowest bins. Count what they are worth.
        shots, sizes = histogram.weights[0] + histogram.prior * (histogram.total > 1), np.abs(histogram.scores[:, 0])
        return min(super().worth(histogram), float((shots @ sizes) ** 2 / max(shots @ sizes**2, TINY)))
