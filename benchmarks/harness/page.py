"""A Markdown page and its plots."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any


class Page:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.blocks: list[str] = []

    def say(self, text: str) -> None:
        self.blocks.append(text)

    def verdict(self, claim: str, held: bool, evidence: str) -> None:
        self.say(f"Claim: {claim}. **{'Held' if held else 'Did not hold'}**: {evidence}.")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        lines = [f"| {' | '.join(map(cell, row))} |" for row in (header, *rows)]
        self.say("\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]]))

    @contextmanager
    def plot(
        self, name: str, title: str, panels: int, height: float = 3.6, one_legend: bool = False
    ) -> Iterator[Any]:
        """A row of axes, saved as name.png."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(min(5.2 * panels, 11), height), layout="constrained")
        row = figure.subplots(1, panels, squeeze=False)[0]
        yield row
        for axes in row:
            axes.grid(alpha=0.25)
            axes.title.set_fontsize(10)
            if axes.get_legend_handles_labels()[0] and not one_legend:
                axes.legend(fontsize=7.5, framealpha=0.7)
        if one_legend:
            entries = row[0].get_legend_handles_labels()
            figure.legend(*entries, loc="outside lower center", ncols=4, fontsize=8)
        figure.savefig(self.folder / f"{name}.png", dpi=90)
        self.say(f"![{title}]({name}.png)")


def cell(value: Any) -> str:
    """Text as it is, and a number to three digits; a dash where there is none."""
    if isinstance(value, str):
        return value
    if math.isnan(value):
        return "–"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e10 else f"{value:.3g}"
