"""Turning a page into one HTML file that needs nothing else."""

import base64
import hashlib
import io
from functools import partial
from importlib import resources
from typing import Any

import dask
import jinja2
import numpy as np

from eegdask.core.paths import Location
from eegdask.corpus.results import StoredResults
from eegdask.report.page import Block, Page, Plot, Widget, number


def write_page(page: Page, results: StoredResults) -> Location:
    blocks: list[Block] = []
    for section in page.sections:
        blocks += section.blocks
    images = _draw_plots(blocks, results)
    _save_figures(results, images)

    widgets = _distinct_widgets(blocks)
    script = _script(widgets)
    script_hash = hashlib.sha256(script.encode()).digest()
    template = _environment(widgets).get_template("page.html")
    html = template.render(
        page=page,
        record=results.record,
        images={name: base64.b64encode(svg).decode() for name, svg in images.items()},
        script=script,
        script_hash=base64.b64encode(script_hash).decode(),
    )
    path = results.location / "report.html"
    path.write_text(html)
    return path


def _draw_plots(blocks: list[Block], results: StoredResults) -> dict[str, bytes]:
    """Each plot as SVG, by its name."""
    names = []
    jobs = []
    for block in blocks:
        if isinstance(block, Plot):
            names.append(block.name)
            # Within a function, since Dask would read every table of a dict to learn its size.
            jobs.append(dask.delayed(partial(_svg, block, results))())
    return dict(zip(names, dask.compute(*jobs), strict=True))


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


def _save_figures(results: StoredResults, images: dict[str, bytes]) -> None:
    """Replace the figures of the last report, and leave any that the user put there."""
    folder = results.location / "figures"
    last_index = (folder / "index.json").read_json() or {}
    for name in last_index.get("figures", []):
        if name.isidentifier() and name not in images:
            (folder / f"{name}.svg").remove()
    (folder / "index.json").write_json({"figures": list(images)})
    for name, svg in images.items():
        with (folder / f"{name}.svg").replacing() as file:
            file.write(svg)


def _svg(plot: Plot, results: StoredResults) -> bytes:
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
