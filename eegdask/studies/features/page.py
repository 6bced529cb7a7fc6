"""The report and the figure of the features pipeline."""

from eegdask.errors import InputError, counted, suggest
from eegdask.report.page import Block, Findings, Plot, Section, Text, joined
from eegdask.report.style import (
    Axes,
    Figure,
    colours,
    figure_function,
    label_channels,
    legend,
    panels,
)
from eegdask.results.tables import ResultTables
from eegdask.studies.features.courses import MOST_RECORDINGS, course_columns, feature_courses
from eegdask.studies.features.tables import OWN_TABLES

_LABELS = ("group", "channel", "epoch", "onset")


def findings(results: ResultTables) -> Findings:
    options = results.settings["features"]
    pieces = f"in epochs of {options['epoch']:g} s" if options["epoch"] else "as a whole"
    kinds = joined([kind.replace("_", " ") for kind in options["kinds"]])
    names = ["features", *(name for name, _ in OWN_TABLES.values())]
    files = [f"{name}.parquet" for name in names if name in results]
    measured = counted(results.record["corpus"]["recordings"], "recording")
    found = (
        f"The numbers are in {joined(files)}, with a CSV beside each that fits a spreadsheet. "
        "In Python, ed.compare tests them."
    )
    return Findings(
        [f"We measured {measured}, each {pieces}."], [f"The measures are {kinds}."], [found]
    )


def sections(results: ResultTables) -> list[Section]:
    options = results.settings["features"]
    columns = _columns(results)
    # One column of each kind, which is the middle one of its scales or bands.
    by_kind = [[name for name in columns if name.startswith(kind)] for kind in options["kinds"]]
    typical = [names[len(names) // 2] for names in by_kind if names]
    blocks: list[Block] = [Text("These are means over recordings. They are not tests.")]
    for number, name in enumerate(typical):
        blocks.append(Plot(f"feature_means_{number}", f"{name}.", feature_means, (name,)))
    return [
        Section("courses", "Over time", _courses(results, typical), is_detail=True),
        Section("means", "Means", blocks if columns else [], is_detail=True),
    ]


def _courses(results: ResultTables, typical: list[str]) -> list[Block]:
    if not results.has("feature_courses"):
        return [Text("To follow the measures over time, set features.epoch to their seconds.")]
    measures = [name for name in course_columns(results) if name in typical or "band_power" in name]
    blocks: list[Block] = [
        Text(f"Means over channels, of the first {MOST_RECORDINGS} recordings at most.")
    ]
    for number, name in enumerate(results.table("feature_courses")["recording"].unique()):
        blocks.append(
            Plot(f"feature_courses_{number}", f"{name}.", feature_courses, (measures, name))
        )
    return blocks


def _columns(results: ResultTables) -> list[str]:
    return [name for name in results.table("feature_means") if name not in _LABELS]


@figure_function("features")
def feature_means(
    results: ResultTables, measure: str | None = None, *, ax: Axes | None = None
) -> Figure:
    """Draw each group's mean of a measure: over time if there are epochs, and else by channel.

    Parameters
    ----------
    measure : str, optional
        A column of its table `features`, such as "band_power_alpha". By default it is the first.
    """
    means = results.table("feature_means")
    columns = _columns(results)
    measure = measure or next(iter(columns), "")
    if measure not in columns:
        raise InputError(f"The features have no column {measure!r}. {suggest(measure, columns)}")
    figure, (axis,) = panels(1, 1, 2.1, ax)
    for group, colour in colours(results).items():
        rows = means[means["group"] == group]
        if "onset" in rows:
            axis.plot(rows["onset"], rows[measure], ".-" if len(rows) < 60 else "-", color=colour)
            axis.set_xlabel("Onset of the epoch (s)")
        else:
            axis.plot(rows[measure].to_numpy(), "o", color=colour)
            label_channels(axis, rows["channel"].tolist())
    axis.set_title(measure, loc="left")
    legend(figure, colours(results), ax=ax)
    return figure
