"""The election among the clean ones, its whole percentages, and its votes by turnout."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

from electmodels._plotting import COLOURS, canvas, own_colour, panel_grid, styled
from electmodels._types import Axes, Colours
from electmodels.forensics._answers import Answers
from electmodels.forensics._integers import FEWEST_VOTERS, HEADLINE
from electmodels.forensics._ladder import POOLED
from electmodels.forensics._verdict import Bars, Grounds, anomalous_share
from electmodels.forensics._wording import COMPARED_WITH

_WIDTH = 6.2  # inches: the text stays legible on a phone


@styled
def among_clean(audit: Answers, ax: Axes) -> Figure:
    bars, clean, ladder = Bars(**audit._bars), audit.clean_elections, audit.ladder
    panels = {
        name: (
            f"Votes in the pattern, against {COMPARED_WITH[name]}",
            *row[:3],
            bars.unclear_share,
            np.inf,
        )
        for name, row in zip(ladder.index[::-1], ladder.to_numpy()[::-1], strict=True)
    }
    last = ladder.index[-1]
    panels[last] = (*panels[last][:-1], anomalous_share(bars, Grounds(**audit._grounds)))
    title, *pooled = panels.pop(POOLED)[:4]
    z = audit.tests.loc[HEADLINE, "z"]
    panels["integer_z"] = (
        "Excess of whole percentages, in multiples of chance",
        z,
        z,
        z,
        *bars[2:],
    )
    panels[POOLED] = (f"{title} (not counted)", *pooled, np.inf, np.inf)
    figure, column = (
        plt.subplots(len(panels), figsize=(_WIDTH, 0.6 + 1.1 * len(panels)))
        if ax is None
        else panel_grid(len(panels), ax=ax)
    )
    for axes, (name, (title, value, lower, upper, *limits)) in zip(
        column, panels.items(), strict=True
    ):
        heights = np.linspace(-0.8, -0.1, len(clean))
        axes.plot(clean[name], heights, "o", ms=4, color="0.55", label="clean elections")
        axes.hlines(0.5, lower, upper, color=COLOURS[1], lw=2)
        axes.plot(value, 0.5, "D", color=COLOURS[1], label="this election")
        for limit, verdict, line in zip(limits, ("unclear", "anomalous"), (":", "--"), strict=True):
            if np.isfinite(limit):
                axes.axvline(limit, color="0.2", ls=line, lw=1, label=f"{verdict} above")
        axes.set(yticks=[], ylim=(-1, 1))
        axes.set_title(title, loc="left")
        axes.spines["left"].set_visible(False)
        if name != "integer_z":
            axes.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(*column[-2].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


@styled
def integers(audit: Answers, ax: Axes) -> Figure:
    eligible, valid, leader, ballots = _counts(audit)
    large = eligible >= FEWEST_VOTERS
    rates = {"Turnout": (ballots, eligible), f"Share of {audit.leader}": (leader, valid)}
    figure, grid = panel_grid(
        4, _WIDTH / 2, 2.05, ax=ax, **{} if ax is not None else {"width_ratios": (3, 1)}
    )
    generator = np.random.default_rng(0)
    for (whole, folded), (label, (part, total)) in zip(
        [grid[:2], grid[2:]], rates.items(), strict=True
    ):
        # Half a vote either way removes the spikes that small denominators give at 1/2 or 2/3.
        percent = 100 * (part + generator.uniform(-0.5, 0.5, len(part)))[large] / total[large]
        edges = np.arange(-0.05, 100.1, 0.1)
        whole.stairs(np.histogram(percent[percent < 99.5], edges)[0], edges, lw=0.6)
        whole.set(xlabel=label, ylabel="Stations", xlim=(0, 100), xticks=range(0, 101, 20))
        whole.xaxis.set_major_formatter(PercentFormatter())
        whole.grid(axis="x", color="0.92")
        inner = percent[(percent > 1.5) & (percent < 99.5)]
        tenths = np.bincount((np.round(10 * inner).astype(int) + 5) % 10, minlength=10)
        mean, offsets = max(tenths.mean(), 1), np.arange(-5, 5) / 10
        folded.axhspan(-2 / mean**0.5, 2 / mean**0.5, color="0.9")
        folded.bar(
            offsets, tenths / mean - 1, 0.08, color=np.where(offsets, COLOURS[0], COLOURS[1])
        )
        folded.set(xlabel="Distance from whole", ylabel="Excess", xticks=[-0.4, 0, 0.4])
        folded.yaxis.set_major_formatter(PercentFormatter(1, 0))
    grid[0].set_title("Do results heap on whole percentages?")
    return figure


@styled
def shpilkin(audit: Answers, ax: Axes, colours: Colours) -> Figure:
    eligible, valid, leader, ballots = _counts(audit)
    edges = np.arange(-0.005, 1.01, 0.01)
    turnout = np.minimum(ballots / eligible, 1)
    own, others = (np.histogram(turnout, edges, weights=v)[0] for v in (leader, valid - leader))
    low = turnout <= np.quantile(turnout, 0.3)
    scale = leader[low].sum() / max((valid - leader)[low].sum(), 1)
    figure, axes = canvas(ax, (_WIDTH, 4.2))
    shade = own_colour(audit.leader, colours) or COLOURS[1]
    axes.stairs(own, edges, lw=1.8, color=shade, label=str(audit.leader))
    axes.stairs(others, edges, lw=1.2, color=COLOURS[0], label="all others")
    axes.stairs(scale * others, edges, ls=":", color="0.2", label="all others, scaled")
    axes.set(title="Votes by the turnout of their station", xlabel="Turnout", ylabel="Votes")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    axes.legend(loc="upper left")
    return figure


def _counts(audit: Answers) -> np.ndarray:
    """Sorted, so that a plot does not depend on the rows' order."""
    counts = np.vstack(
        [audit._counts[["eligible", "valid", "leader"]].to_numpy().T, audit._ballots]
    )
    counts = counts[:, audit._used]
    return counts[:, np.lexsort(counts)]
