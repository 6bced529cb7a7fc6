"""The figure of the burst study."""

from eegdask.report.style import Figure, colours, figure_function, legend, panels, short
from eegdask.results.tables import ResultTables


@figure_function("theta-bursts")
def burst_examples(results: ResultTables) -> Figure:
    """Draw bursts on their traces, with the envelope, the threshold and the cycles."""
    examples = list(results.table("burst_examples").groupby("recording", sort=False))
    figure, axes = panels(len(examples), 2, 1.8)
    for axis, (name, rows) in zip(axes, examples, strict=True):
        times = rows["seconds"]
        colour = colours(results)[rows["group"].iloc[0]]
        edges = times[rows["cycle_edge"]]
        axis.plot(times, rows["signal"], color="0.75", lw=0.6)
        axis.plot(times, rows["theta"], color=colour, lw=1.1)
        axis.plot(times, rows["envelope"], "k", times, rows["threshold"], "k:", lw=0.9)
        axis.axvspan(edges.min(), edges.max(), color=colour, alpha=0.1, lw=0)
        axis.vlines(edges, 0, 1, colour, lw=0.5, transform=axis.get_xaxis_transform())
        title = f"{short(name, 36)}, {short(rows['channel'].iloc[0])}"
        axis.set(title=title, xlabel="Time (s)", ylabel="\N{MICRO SIGN}V")
    legend(
        figure,
        colours(results),
        ("envelope", {"color": "k"}),
        ("threshold", {"color": "k", "ls": ":"}),
    )
    return figure
