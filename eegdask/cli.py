"""The eegdask command. Heavy modules are imported only once a command needs them."""

import argparse
import io
import signal
import sys
import threading
import tomllib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from eegdask.compute.faults import explain
from eegdask.compute.processes import (
    collect_less,
    quiet_resource_tracker,
    repeat_lost_interrupts,
    start_fork_server,
)
from eegdask.errors import InputError, PassingError
from eegdask.running import bundled_names
from eegdask.version import __version__

_TRY_AGAIN = 75  # EX_TEMPFAIL, by which a batch system can tell a passing fault from a mistake


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if threading.current_thread() is threading.main_thread() and argv is None:
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # how batch systems stop a job
        collect_less()
        quiet_resource_tracker()
        repeat_lost_interrupts()
        if getattr(arguments, "scheduler", "") is None:
            arguments.is_forked = start_fork_server(_needed_by_workers(arguments))
    try:
        arguments.command(arguments)
    except Exception as error:
        known = explain(error)
        if not known:
            raise
        _show(*f"eegdask: error: {known}".split("\n"), file=sys.stderr)
        return _TRY_AGAIN if isinstance(known, PassingError) else 2
    except KeyboardInterrupt:
        print("eegdask: interrupted. The same command goes on from here.", file=sys.stderr)
        return 130
    return 0


def _needed_by_workers(arguments: argparse.Namespace) -> list[str]:
    """The modules that take long to import."""
    modules = ["distributed", "eegdask.reading.ingest"]
    if arguments.command is not _ingest:
        modules += ["eegdask.cleaning.recording", "eegdask.features.store"]
    return modules


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="eegdask",
        description="Find EEG motifs and compare groups. A research tool, never a diagnosis.",
    )
    top.add_argument("--version", action="version", version=f"eegdask {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, function: Any, text: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(command=function)
        return sub

    demo = command("demo", _demo, "simulate a cohort with a planted difference, and look for it")
    demo.add_argument(
        "--study", choices=("motifs", "discover"), default="motifs", help="default: %(default)s"
    )
    demo.add_argument(
        "--out", metavar="DIR", help="default: eegdask-demo, or eegdask-demo-discover"
    )
    _add_cluster_options(demo)

    run = command("run", _run, "run a study on a folder of recordings or a store")
    names = ", ".join(bundled_names())
    run.add_argument("pipeline", metavar="PIPELINE", help=f"a TOML file, or one of: {names}")
    run.add_argument("--data", required=True, metavar="SOURCE", help="a folder or a store")
    run.add_argument("--out", required=True, metavar="DIR", help="where the results go")
    _add_input_options(run)
    _add_cluster_options(run)

    replicate = command("replicate", _replicate, "test a discover study's findings on other data")
    replicate.add_argument("study", metavar="DIR", help="the folder of a finished discover run")
    replicate.add_argument("--data", required=True, metavar="SOURCE", help="a folder or a store")
    replicate.add_argument("--out", required=True, metavar="DIR", help="where the results go")
    _add_input_options(replicate)
    _add_cluster_options(replicate)

    ingest = command("ingest", _ingest, "read a folder of recordings into a store")
    ingest.add_argument("source", metavar="SOURCE")
    ingest.add_argument("store", metavar="STORE")
    ingest.add_argument("--resample", type=float, metavar="HZ", help="for mixed sampling rates")
    _add_input_options(ingest)
    _add_cluster_options(ingest)

    info = command("info", _info, "show what a store holds, or how a folder would be read")
    info.add_argument("store", metavar="STORE", help="a store, or a folder or file of recordings")
    info.add_argument(
        "--verify", action="store_true", help="read a whole store, and check every chunk"
    )
    info.add_argument("--each", action="store_true", help="list every recording of a folder")
    _add_input_options(info)

    report = command("report", _report, "draw the report of a finished run again")
    report.add_argument("folder", metavar="DIR")
    return top


def _add_input_options(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("input")
    group.add_argument("--preset", metavar="NAME", help="a known cohort: adhd-children")
    group.add_argument("--sfreq", type=float, metavar="HZ", help="for files that state no rate")
    group.add_argument(
        "--channels",
        type=_names,
        metavar="A,B,...",
        help="the names, in order, for files that have none; otherwise the channels to use",
    )
    group.add_argument("--participants", metavar="FILE", help="a table in CSV, TSV or xlsx")
    group.add_argument("--group-by", metavar="COLUMN", help="the column that gives the groups")
    group.add_argument(
        "--bins",
        type=_numbers,
        metavar="X,Y,...",
        help="where new groups start in a numeric column",
    )
    group.add_argument(
        "--skip-bad", action="store_true", default=None, help="go on without unusable files"
    )
    command.add_argument(
        "--set", action="append", default=[], type=_assignment, metavar="KEY=VALUE",
        help="override a setting with a TOML value, as in input.unit=mV",
    )  # fmt: skip


def _overrides(arguments: argparse.Namespace) -> dict[str, Any]:
    names = ("preset", "sfreq", "channels", "participants", "group_by", "bins", "skip_bad")
    overrides = dict(arguments.set)
    for name in names:
        value = getattr(arguments, name)
        if value is not None:
            overrides[f"input.{name}"] = value
    return overrides


def _add_cluster_options(command: argparse.ArgumentParser) -> None:
    command.set_defaults(is_forked=False)
    options = command.add_argument_group("cluster")
    options.add_argument(
        "--wait",
        type=_positive,
        metavar="SECONDS",
        help="how long to bear a missing or stalled cluster (default: 20 to connect, then 60)",
    )
    group = options.add_mutually_exclusive_group()
    group.add_argument(
        "--workers", type=_positive, metavar="N", help="local workers (default: one a core)"
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="use a running Dask cluster")


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers, as in 9,11") from None


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1")
    return int(text)


def _assignment(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form KEY=VALUE")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value  # the shell has eaten the quotes around a word


def _demo(arguments: argparse.Namespace) -> None:
    from eegdask.running.demo import DEMOS, demo_run

    default = "eegdask-demo" if arguments.study == "motifs" else f"eegdask-demo-{arguments.study}"
    results = _execute(demo_run(arguments.out or default, arguments.study), arguments)
    _show(*DEMOS[arguments.study].verdict(results))


def _run(arguments: argparse.Namespace) -> None:
    from eegdask.running.pipelines import load_pipeline
    from eegdask.running.run import Run

    study, settings = load_pipeline(arguments.pipeline, _overrides(arguments))
    _execute(Run(study, settings, arguments.data, arguments.out), arguments)


def _replicate(arguments: argparse.Namespace) -> None:
    from eegdask.running.replicate import prepare

    job = prepare(arguments.study, arguments.data, arguments.out, _overrides(arguments))
    _execute(job, arguments)


def _on_the_cluster(
    work: Callable[[AbstractContextManager[Any]], Any], arguments: argparse.Namespace, *shared: Any
) -> Any:
    """`work` enters what it is given once it needs the cluster, and gets a Reporter."""
    from eegdask.compute.cluster import connected, riding_out_restarts
    from eegdask.compute.progress import ConsoleReporter

    @contextmanager
    def reporting(is_back: bool) -> Iterator[Any]:
        options = {"wait": arguments.wait, "shared": shared, "is_back": is_back}
        options["is_forked"] = arguments.is_forked
        with connected(arguments.workers, arguments.scheduler, **options) as client:
            yield ConsoleReporter(client)

    if arguments.scheduler is None:
        return work(reporting(False))
    return riding_out_restarts(lambda is_back: work(reporting(is_back)))


def _execute(job: Any, arguments: argparse.Namespace) -> Any:
    from eegdask.corpus.describe import overview

    results = _on_the_cluster(job.execute, arguments, job.data, job.out)
    record = results.record
    _show(*overview(record["corpus"]), *record["summary"])
    _show_warnings(record["warnings"], most=8)
    _show(f"Report: {results.location / 'report.html'}")
    return results


def _report(arguments: argparse.Namespace) -> None:
    from eegdask.running.finished import write_report

    _show(f"Report: {write_report(arguments.folder)}")


def _ingest(arguments: argparse.Namespace) -> None:
    from eegdask.core.paths import Location
    from eegdask.corpus.store import open_corpus
    from eegdask.reading.ingest import ingest_into
    from eegdask.running.pipelines import input_settings

    settings = input_settings(_overrides(arguments))
    source = Location.of(arguments.source)
    if not source.exists():
        raise InputError(f"{source} does not exist.")

    def work(reporting: AbstractContextManager[Any]) -> None:
        with reporting as reporter, reporter.working("ingest"):
            ingest_into(arguments.store, arguments.source, arguments.resample, settings)

    _on_the_cluster(work, arguments, source)
    _show_corpus(open_corpus(arguments.store))


def _info(arguments: argparse.Namespace) -> None:
    from eegdask.core.input_options import InputOptions
    from eegdask.core.paths import Location
    from eegdask.corpus.store import open_corpus, store_attrs, verify
    from eegdask.reading.labels.relabel import relabelled
    from eegdask.reading.preview import preview
    from eegdask.running.pipelines import input_settings

    options = InputOptions.checked(input_settings(_overrides(arguments)))
    source = Location.of(arguments.store)
    if arguments.verify:
        _show(verify(source))
    elif "features" in (store_attrs(source) or {}):
        _show_features(arguments.store)
    elif store_attrs(source) is not None:
        _show_corpus(relabelled(open_corpus(arguments.store), options))
    elif (source / "run.json").exists() and (source / "report.html").exists():
        raise InputError(f"{source} holds the results of a run. Its store is corpus.zarr in it.")
    else:
        _show(*preview(source, options, arguments.each))


def _show_features(store: str) -> None:
    from eegdask.corpus.describe import describe, overview
    from eegdask.features.dataset import decoded_attrs
    from eegdask.features.store import open_features

    features = open_features(store)
    _show(*overview(describe(features.assign_attrs(decoded_attrs(features.attrs)))), "Features:")
    for name, array in features.items():
        _show(f"  {name} by {', '.join(f'{size:,} {dim}' for dim, size in array.sizes.items())}")


def _show_corpus(corpus: Any) -> None:
    from eegdask.corpus.describe import describe, overview, warnings_about

    description = describe(corpus)
    _show(*overview(description), f"Channels: {', '.join(description['channels'])}")
    if description["eye_channels"]:
        _show(f"Eye channels: {', '.join(description['eye_channels'])}")
    if description["participant_columns"]:
        _show(f"Participant columns: {', '.join(description['participant_columns'])}")
    _show_warnings(warnings_about(corpus))


def _show_warnings(warnings: list[str], most: int | None = None) -> None:
    _show(*(f"Warning: {text}" for text in warnings[:most]))
    if most is not None and len(warnings) > most:
        _show(f"{len(warnings) - most} more warnings are in run.json.")


def _show(*lines: str, file: Any = None) -> None:
    for line in lines:  # names come from users' files, and must not steer the terminal
        print("".join(map(_escaped, line)), file=file)


def _escaped(character: str) -> str:
    return character if character.isprintable() else repr(character)[1:-1]
