"""Draws the ratios of `make bench`: python benchmarks/chart.py RATIOS.json CHART.svg"""

import json
import sys
from pathlib import Path

from gridlane._reports.plots import COLOURS, as_svg, figure


def main(ratios: Path, chart: Path) -> None:
    # The one target below 1 compares a cluster with our own threads, not with a peer.
    rows = [row for row in json.loads(ratios.read_text()) if (row["target"] or 0) >= 1]
    made, [axes] = figure(height=1 + 0.3 * len(rows))
    names = [f"{row['job']}  ·  {row['peer'].split(',')[0]}" for row in rows]
    places = range(len(rows))
    axes.barh(places, [row["ratio"] for row in rows], 0.6, color=COLOURS[0], label="measured")
    targets = [row["target"] for row in rows]
    axes.plot(targets, places, "|", color=COLOURS[4], ms=14, mew=2.5, label="target")
    for place, row in enumerate(rows):
        end = 1.08 * max(row["ratio"], row["target"])
        axes.text(end, place, f"{row['ratio']:.3g}×", va="center", fontsize=9)
    axes.set_yticks(places, names, fontsize=9)
    axes.set(xscale="log", xlabel="times as fast as the peer, on one thread")
    axes.set(xlim=(0.5, 3 * max(row["ratio"] for row in rows)), ylim=(len(rows) - 0.4, -0.6))
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.grid(axis="y", visible=False)
    axes.legend(loc="upper right")
    chart.write_text(as_svg(made), "utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
