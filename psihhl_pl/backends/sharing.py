"""The backend that lets several quantities of one system share the runs of the circuits that they have in common."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import fields

import numpy as np

from ..methods.experiments import Experiment
from ..readouts.outcomes import Outcomes
from .base import Backend, Request


class Shared(Backend):
    """A wrapper around a backend that reuses outcomes between quantities.

    Within one quantity every run is fresh. After `next_quantity`, the next quantity gets the outcomes of the earlier
    quantities wherever it asks for the same circuit with the same shots.
    """

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self.name, self.rounding, self.exact = backend.name, backend.rounding, backend.exact
        self.max_shots, self.noisy, self.samples = backend.max_shots, backend.noisy, backend.samples
        self._cached_outcomes: dict[Hashable, Outcomes] = {}
        self._uses: Counter[Hashable] = Counter()

    def next_quantity(self) -> "Shared":
        """Begin the next quantity, which may reuse the runs of the earlier ones, and return this backend."""
        self._uses.clear()
        return self

    def check(self, experiments: Sequence[Experiment]) -> None:
        self._backend.check(experiments)

    def probabilities(self, experiment: Experiment) -> Outcomes:
        key = _circuit_key(experiment)
        if key not in self._cached_outcomes:
            self._cached_outcomes[key] = self._backend.probabilities(experiment)
            # A plugin shows its precision and its noise only once it has run.
            self.rounding, self.noisy = self._backend.rounding, self._backend.noisy
        return self._cached_outcomes[key]

    def counts(self, experiment: Experiment, shots: int, rng: np.random.Generator) -> Outcomes:
        return self.all_counts([experiment], [shots], rng)[0]

    def all_counts(
        self, experiments: Sequence[Experiment], shots: Sequence[int], rng: np.random.Generator
    ) -> list[Outcomes]:
        keys = self._keys(experiments, shots)
        if new := [i for i, key in enumerate(keys) if key not in self._cached_outcomes]:
            found = self._backend.all_counts([experiments[i] for i in new], [shots[i] for i in new], rng)
            self._cached_outcomes.update(zip((keys[i] for i in new), map(Outcomes.as_batch, found), strict=True))
        return [self._cached_outcomes[key] for key in keys]

    def run_ahead(
        self, runs: Sequence[Request], noise_reports: Sequence[Sequence[Experiment]], rng: np.random.Generator
    ) -> None:
        """Announce to the wrapped backend only the circuits that it must run. `runs` has a request per quantity."""
        seen, fresh = set(self._cached_outcomes), []
        for experiments, shots in runs:
            keys = self.next_quantity()._keys(experiments, shots)
            new = [i for i, key in enumerate(keys) if key not in seen]
            fresh.append(([experiments[i] for i in new], [shots[i] for i in new]))
            seen.update(keys)
        self._backend.run_ahead(fresh, noise_reports, rng)

    def _keys(self, experiments: Sequence[Experiment], shots: Sequence[int]) -> list[Hashable]:
        """Return a cache key for running each experiment with its entry of `shots`, and count that request.

        The key includes how often the present quantity has asked for the same run, so that its repeats get fresh shots.
        """
        keys: list[Hashable] = []
        for run in zip(map(_circuit_key, experiments), shots, strict=True):
            self._uses[run] += 1
            keys.append((run, self._uses[run]))
        return keys


def _circuit_key(experiment: Experiment) -> tuple[object, ...]:
    """Return a key for the circuit, which leaves out its name and the parts of the problem that it does not measure."""
    readout = experiment.readout
    own = tuple(getattr(readout, each.name) for each in fields(readout) if each.name != "problem")
    changes = experiment.transforms, experiment.scale, experiment.calibrated, experiment.known_bit
    return type(readout), own, readout.measures, changes
