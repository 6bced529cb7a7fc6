"""Passing on MNE's warnings about a file, but for those that cannot bear on a result."""

import re

# Anything unknown is passed on, so a warning that a later MNE adds is not lost.
_HARMLESS = re.compile(
    "|".join(
        [
            r"does not conform to MNE naming conventions",
            r"measurement date|meas_date|birthday|patient information",
            r"(high|low)pass|filter settings?",
            r"coordinate|positions?\b|fiducial|montage|head radius|digiti[sz]",
            r"preload",
            r"Could not parse meas date",
            # Our own notes say these in our own terms.
            r"'boundary' events",
            r"Channel names are not unique",
            r"Number of records from the header",
            r"No (PNT|LOG) file exists|containing channel definitions|Event log version",
            r"unit for channel.* has changed",
        ]
    ),
    re.I,
)


def notes_from(warnings: list[str]) -> list[str]:
    texts = [" ".join(text.split())[:300] for text in warnings if not _HARMLESS.search(text)]
    return [f"MNE warns: {text.rstrip('.')}." for text in dict.fromkeys(texts)]
