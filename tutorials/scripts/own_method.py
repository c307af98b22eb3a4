"""A method of your own: mix by +β and by −β, and add the two signals, so that the wrong one cancels."""

from dataclasses import dataclass

import jax.numpy as jnp

import psihhl_pl as ph


@dataclass(frozen=True)
class Mine(ph.Method):
    """The kept states are cos β |r⟩ ± sin β |w⟩."""

    beta: float = ph.parameter(0.5, low=0.01, high=1.4)

    def stages(self, problem, clock):
        inverter = ph.PhaseEstimation(problem.system, 1.0, clock)
        stages = {
            "plus": ph.Stage(inverter, "hadamard", angle=self.beta),
            "minus": ph.Stage(inverter, "hadamard", angle=-self.beta),
        }
        if problem.degree == 2:  # ⟨w|op|w⟩ does not cancel, so measure it too
            stages["wrong"] = ph.Stage(inverter, keep=0)
        return stages

    def combine(self, signals):
        mean = (signals["plus"] + signals["minus"]) / 2
        if signals.degree == 2:
            mean = mean - jnp.sin(self.beta) ** 2 * signals["wrong"]
        return mean / jnp.cos(self.beta) ** signals.degree


if __name__ == "__main__":
    system, quantity = ph.examples.toy(4), ph.Overlap()
    best = ph.tune(system, quantity, Mine())
    best.save("mine.json")
    print(best.method, ph.estimate(system, quantity, best, shots=10**6, seed=0), sep="\n")
    print(ph.compare(system, quantity, [Mine(), ph.PsiHHL()]))
