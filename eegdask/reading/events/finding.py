"""Which file holds each recording's events, and which files look as if they did."""

import posixpath
import re
import shlex
from collections.abc import Collection, Mapping
from pathlib import PurePosixPath

from eegdask.core.input_options import InputOptions
from eegdask.core.text import composed
from eegdask.errors import InputError, listing
from eegdask.reading.name_patterns import NamePattern

_SLEEP_EDF = re.compile(r"(.+?)(\w?)-(psg|hypnogram)\.edf", re.I)
_LIKE_EVENTS = re.compile(
    # "stage2" and "event_1" name the signal of one stage or event.
    r"hypno|staging|scor(e|ing)|annot|(stages?|events?)(?![a-z]|[-_ ]?(n?\d|rem|wake))|\.xml$",
    re.I,
)


def _key(name: str) -> str:
    return composed(name).casefold()


class EventFiles:
    """`stems` are the names of the files that may be recordings, each without its suffix."""

    def __init__(self, names: Collection[str], stems: Mapping[str, str]) -> None:
        self._names = names
        self._stems = stems
        self._by_key = {_key(name): name for name in names}
        self._by_folder: dict[str, list[str]] = {}
        for key in self._by_key:
            self._by_folder.setdefault(posixpath.dirname(key), []).append(key)

    def found(
        self, paths: Mapping[str, str], is_bids: bool, options: InputOptions
    ) -> tuple[dict[str, str | InputError], set[str], list[str]]:
        """Return each recording's file of events or why it has none; all such files; and hints.

        `paths` are the recordings' whole addresses, without their suffixes.
        """
        if not options.events:
            pairs = self._sleep_edf_pairs()
            unread, hints = (set(), []) if is_bids else self._look_alikes(set(pairs.values()))
            return dict(pairs), {*pairs.values(), *unread}, hints
        pattern = options.name_pattern and NamePattern(options.name_pattern, list(paths.values()))
        _check_template(options.events, pattern.fields if pattern else [])
        events: dict[str, str | InputError] = {}
        taken: set[str] = set()
        for name, path in paths.items():
            columns = (pattern.columns(path) if pattern else None) or {}
            found = self._by_template(options.events, name, columns)
            taken.update(set(found) - {name})
            wanted = self._wanted(options.events, name, columns)
            if len(found) > 1:
                events[name] = InputError(f"several files fit {wanted}: {listing(found)}.")
            else:
                events[name] = (
                    found[0] if found else InputError(f"its events, {wanted}, are missing.")
                )
        return events, taken, []

    def _by_template(self, template: str, name: str, columns: Mapping[str, str]) -> list[str]:
        """Return the files that fit input.events for one recording. `*` stands for any text."""
        pieces = [self._wanted(piece, name, columns) for piece in template.split("*")]
        path = _key(posixpath.normpath(posixpath.join(posixpath.dirname(name), "\0".join(pieces))))
        found = [path] if path in self._by_key else []
        if len(pieces) > 1:
            fits = re.compile("[^/]*".join(map(re.escape, path.split("\0")))).fullmatch
            found = list(filter(fits, self._by_folder.get(posixpath.dirname(path), [])))
        # A file of variables can hold its own labels.
        may_be_own = len(pieces) == 1 and path.endswith((".mat", ".npz"))
        return [self._by_key[key] for key in found if may_be_own or self._by_key[key] != name]

    def _wanted(self, template: str, name: str, columns: Mapping[str, str]) -> str:
        fields = {**columns, "stem": PurePosixPath(self._stems[name]).name}

        def filled(match: re.Match[str]) -> str:
            return fields.get(match[1], match[0])

        return re.sub(r"\{(\w+)\}", filled, template.replace("\\", "/"))

    def _sleep_edf_pairs(self) -> dict[str, str]:
        """Return the hypnogram of each recording that is named as in Sleep-EDF.

        SC4001E0-PSG.edf goes with SC4001EC-Hypnogram.edf, whose last letter is its scorer's.
        """
        by_night: dict[str, dict[str, list[str]]] = {}
        for name in self._names:
            if match := _SLEEP_EDF.fullmatch(name):
                by_night.setdefault(match[1], {}).setdefault(match[3].lower(), []).append(name)
        pairs = {}
        for files in by_night.values():
            signals, hypnograms = files.get("psg", []), files.get("hypnogram", [])
            for signal in signals:
                namesakes = [name for name in hypnograms if name[:-14] == signal[:-8]]
                if namesakes or len(signals) == len(hypnograms) == 1:
                    pairs[signal] = [*namesakes, *hypnograms][0]
        return pairs

    def _look_alikes(self, taken: Collection[str]) -> tuple[set[str], list[str]]:
        """Return the files that are named like a recording's events, and a hint on each kind."""
        stems = {_key(stem): name for name, stem in self._stems.items()}
        by_template: dict[str, list[str]] = {}
        for name in sorted(self._names):
            if name not in taken and (template := self._guess_template(name, stems)):
                by_template.setdefault(template, []).append(name)
        hints = [
            f"These look like files of events, and were not read: {listing(names, 3)}. To use "
            f"them, give --set {shlex.quote(f'input.events={template}')}, and input.event_seconds "
            "if they have a label for each epoch."
            for template, names in by_template.items()
        ]
        return {name for names in by_template.values() for name in names}, hints

    def _guess_template(self, name: str, stems: Mapping[str, str]) -> str | None:
        folder, base = posixpath.split(name)
        # The ISRUC database has a hypnogram 1_1.txt of its first scorer beside 1.rec.
        if (match := re.fullmatch(r"(.+)(_\d\.txt)", name)) and f"{match[1]}.rec" in self._stems:
            return f"{{stem}}{match[2]}"
        if not _LIKE_EVENTS.search(base):
            return None
        edges = [0, *(at for gap in re.finditer(r"[-_. ]", base) for at in gap.span())]
        spans = [(a, b) for a in edges[::2] for b in edges[1::2] if a < b]
        for start, stop in sorted(spans, key=lambda span: span[0] - span[1]):
            recording = stems.get(_key(posixpath.join(folder, base[start:stop])), name)
            rest = f"{base[:start]}{{stem}}{base[stop:]}"
            is_label_file = rest.lower().endswith((".txt", ".csv", ".tsv", ".xml", ".edf", ".xlsx"))
            if recording != name and is_label_file and _LIKE_EVENTS.search(rest):
                return rest
        return None


def _check_template(template: str, fields: Collection[str]) -> None:
    if unknown := set(re.findall(r"\{(\w*)\}", template)) - {"stem", *fields}:
        raise InputError(
            f"input.events = {template!r} has {{{min(unknown)}}}. It can have {{stem}}, and the "
            "columns of input.name_pattern."
        )
