"""Draw a communication graph, with the nodes on a circle."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..model.arrays import Indices

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINKS = 5000  # beyond this the disc is solid anyway
_MOST_ARROWS = 200
_MOST_NUMBERS = 32


def draw_graph(axes: Axes, nodes: int, edges: Indices, directed: bool) -> None:
    """`edges` has a row (source, target) for each link; an undirected one may be there twice."""
    from matplotlib.collections import LineCollection

    links = np.asarray(edges, np.int64).reshape(-1, 2)
    if not directed:
        links = np.unique(np.sort(links, axis=1), axis=0)
    caption = f"nodes: {nodes:,}, {'directed ' if directed else ''}links: {len(links):,}"
    if len(links) > _MOST_LINKS:
        links = np.random.default_rng(0).choice(links, _MOST_LINKS, replace=False)
        caption += f" ({_MOST_LINKS:,} drawn)"
    angles = 2 * np.pi * np.arange(nodes) / nodes
    places = np.column_stack([np.sin(angles), np.cos(angles)]) * (nodes > 1)
    numbered = nodes <= _MOST_NUMBERS
    diameter = 15.0 if numbered else max(1.5, min(8.0, 450 / nodes))
    if directed and len(links) <= _MOST_ARROWS:
        gap = diameter / 2
        arrow = {"arrowstyle": "-|>", "color": "0.4", "lw": 0.7, "shrinkA": gap, "shrinkB": gap}
        for source, target in places[links]:
            axes.annotate("", tuple(target), tuple(source), arrowprops=arrow, zorder=1)
    elif len(links):
        faint = min(1.0, 8 / np.sqrt(len(links)))
        axes.add_collection(LineCollection(list(places[links]), colors="0.3", lw=0.7, alpha=faint))
    axes.scatter(places[:, 0], places[:, 1], s=diameter**2, color="C0", linewidths=0, zorder=2)
    for node, (x, y) in enumerate(places if numbered else ()):
        axes.text(x, y, str(node), color="white", fontsize=8, ha="center", va="center_baseline")
    axes.set(xlim=(-1.12, 1.12), ylim=(-1.12, 1.12), xticks=[], yticks=[], xlabel=caption)
    axes.set_aspect("equal")
    axes.spines[:].set_visible(False)
