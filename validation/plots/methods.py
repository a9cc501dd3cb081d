"""Methods side by side."""

from matplotlib.axes import Axes

from validation.plots.style import Results, axes, by_label, colour, literal


def plot_methods(results: Results, ax: Axes | None = None) -> Axes:
    """Each result's range from bound to cost, against the best cost. Valid ranges all meet."""
    ax, labelled = axes(ax), by_label(results)
    best = min(result.objective for result in labelled.values()) or 1.0
    for row, result in enumerate(labelled.values()):
        cost = round(100 * (result.objective / best - 1), 7)
        if result.lower_bound is not None:
            bound = round(100 * (result.lower_bound / best - 1), 7)
            ax.plot([bound, cost], [row, row], color="0.7", lw=3)
            ax.plot(bound, row, "|", color=colour(1), ms=18, mew=3, label="lower bound")
        ax.plot(cost, row, "o", color=colour(0), ms=8, label="cost")
    ax.axvline(0, color="0.5", ls=":", lw=1)
    names = [f"{literal(name)}\n{result.seconds:.3g} s" for name, result in labelled.items()]
    ax.set_yticks(range(len(names)), names)
    ax.set(xlabel="% above the best cost", ylim=(len(names) - 0.4, -0.6))
    handles, labels = ax.get_legend_handles_labels()
    once = dict(zip(labels, handles, strict=True))
    ax.legend(
        once.values(), once, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False
    )
    return ax
