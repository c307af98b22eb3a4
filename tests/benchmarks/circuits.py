"""Draws docs/figures/circuits.png: the two circuits of Psi-HHL, with a swap test after each."""

from pathlib import Path

import matplotlib.pyplot as plt

WIRES = ["ancilla", "clock", "system", "copy of b"]


def draw(ax, title, mixed):
    def box(place, wires, text, color="#e3ecf7"):
        corner = place - 0.42, min(wires) - 0.36
        ax.add_patch(plt.Rectangle(corner, 0.84, len(wires) - 0.28, facecolor=color, edgecolor="black", zorder=3))
        ax.text(place, sum(wires) / len(wires), text, ha="center", va="center", zorder=4)

    for wire, name in enumerate(WIRES):
        ax.plot([0.4, 6], [wire, wire], "k", linewidth=1)
        ax.text(0.35, wire, f"{name}  |0⟩", ha="right", va="center")
        box(6, [wire], "measure", "white")
    box(1, [2], "prepare b")
    box(1, [3], "prepare b")
    box(2, [1, 2], "phase\nestimation")
    ax.plot([3, 3], [0, 1], "k-o", linewidth=1)
    box(3, [0], "rotate by C/λ")
    box(4, [1, 2], "undo phase\nestimation")
    if mixed:
        box(5, [0], "RY(2α)", "#ffd27f")
    box(5, [2, 3], "swap test")
    ax.text(6.5, 0, f"keep if {int(mixed)}", va="center", weight="bold")
    ax.text(6.5, 1, "keep if 0", va="center", weight="bold")
    ax.text(6.5, 2.5, "score ±1", va="center")
    ax.set(xlim=(-0.6, 7.2), ylim=(3.6, -0.5))
    ax.set_title(title, loc="left")
    ax.axis("off")


if __name__ == "__main__":
    figure, (top, bottom) = plt.subplots(2, figsize=(9.5, 5.4), layout="constrained")
    draw(top, "HHL₁ is plain HHL, but keeps the shots that HHL throws away", mixed=False)
    draw(bottom, "HHL₂ turns the ancilla by α before it is measured", mixed=True)
    figure.savefig(Path(__file__).parents[2] / "docs/figures/circuits.png", dpi=90)
