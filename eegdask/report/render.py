"""Turning a page into one HTML file that needs nothing else."""

import base64
import hashlib
import io
import re
from collections.abc import Iterable
from importlib import resources
from typing import Any

import jinja2
import numpy as np

from eegdask.compute.blocks import map_items
from eegdask.core.paths import Location, digest_of, not_ours
from eegdask.report.page import Block, Page, Plot, Widget, number
from eegdask.report.shared import SharedFolder
from eegdask.results.tables import ResultTables

_FOOTER = b"run.json holds all settings</footer>"  # of the reports of all releases


def write_page(page: Page, results: ResultTables) -> None:
    """Write report.html and its figures, in place of those of the last report."""
    assert isinstance(results.content, SharedFolder)
    blocks: list[Block] = []
    for section in page.sections:
        blocks += section.blocks
    images = _draw_plots(blocks, results)

    widgets = _distinct_widgets(blocks)
    script = _script(widgets)
    script_hash = hashlib.sha256(script.encode()).digest()
    template = _environment(widgets).get_template("page.html")
    html = template.render(
        page=page,
        record=results.record,
        has_numbers=results.content.has_numbers,
        images={name: base64.b64encode(svg).decode() for name, svg in images.items()},
        script=script,
        script_hash=base64.b64encode(script_hash).decode(),
    )
    _save(results.content.location, html.encode(), images)


def _draw_plots(blocks: list[Block], results: ResultTables) -> dict[str, bytes]:
    """Each plot as SVG, by its name."""
    plots = [block for block in blocks if isinstance(block, Plot)]
    return dict(zip([plot.name for plot in plots], map_items(_svg, plots, results), strict=True))


def _distinct_widgets(blocks: list[Block]) -> list[tuple[str, str]]:
    """Each one's package and name, once, since a script serves all widgets of its kind."""
    widgets = [(block.package, block.name) for block in blocks if isinstance(block, Widget)]
    return list(dict.fromkeys(widgets))


def _script(widgets: list[tuple[str, str]]) -> str:
    script = ""
    for package, name in widgets:
        path = resources.files(package) / "assets" / f"{name}.js"
        script += path.read_text("utf-8")
    return script


def _environment(widgets: list[tuple[str, str]]) -> jinja2.Environment:
    """It finds the templates of the page and of its widgets."""
    loaders = [jinja2.PackageLoader("eegdask.report", "assets")]
    for package, _ in widgets:
        loaders.append(jinja2.PackageLoader(package, "assets"))
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"cell": _cell, "kind": lambda block: type(block).__name__}
    return environment


def check_report_is_ours(folder: Location) -> None:
    """Refuse if the user has replaced or edited report.html or one of the report's figures."""
    index = _index(folder)
    for name in ("report.html", *_figure_files(index["figures"])):
        content = (folder / name).read_bytes()
        if content is None:
            continue
        if "digests" in index:
            is_ours = digest_of(content) in index["digests"]
        else:  # an earlier release wrote it, or the figures were removed
            is_ours = name != "report.html" or _FOOTER in content
        if not is_ours:
            raise not_ours(folder / name)


def _index(folder: Location) -> dict[str, Any]:
    """Return the names of the last report's `figures`, and the `digests` of its files."""
    path = folder / "figures/index.json"
    index = (path.read_json() or {}) if path.exists() else {"figures": []}
    if not isinstance(index.get("figures"), list):
        raise not_ours(path)
    return index


def _figure_files(names: Iterable[str]) -> list[str]:
    # The index can be edited, and must not lead out of the folder.
    return [f"figures/{name}.svg" for name in names if re.fullmatch(r"[\w-]+", name)]


def _save(folder: Location, html: bytes, images: dict[str, bytes]) -> None:
    """Replace the last report and its figures, and leave any that the user put there."""
    check_report_is_ours(folder)
    earlier = _index(folder)["figures"]
    files = dict(zip(_figure_files(images), images.values(), strict=True))
    for name in files.keys() - _figure_files(earlier):
        if (folder / name).exists():
            raise not_ours(folder / name)
    for name in set(_figure_files(earlier)) - files.keys():
        (folder / name).remove()
    # While the files are replaced the index has no digests, so that a crash leaves them ours.
    index = {"figures": list(images)}
    (folder / "figures/index.json").write_json(index)
    files["report.html"] = html
    for name, content in files.items():
        (folder / name).write_bytes(content)
    digests = list(map(digest_of, files.values()))
    (folder / "figures/index.json").write_json(index | {"digests": digests})


def _svg(plot: Plot, results: ResultTables) -> bytes:
    from matplotlib.backends.backend_svg import FigureCanvasSVG

    from eegdask.report.style import styled

    buffer = io.BytesIO()
    with styled():
        figure = plot.draw(results, *plot.arguments)
        # Laid out here, in SVG's own units, since savefig would draw everything twice for that.
        FigureCanvasSVG(figure).figure.set_dpi(72)
        figure.get_layout_engine().execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(buffer, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return value if isinstance(value, str) else number(value)
