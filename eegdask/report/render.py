"""Turning a page into one HTML file that needs nothing else."""

import base64
import hashlib
import io
from importlib import resources
from typing import Any

import dask
import jinja2
import numpy as np

from eegdask.core.paths import Location
from eegdask.corpus.results import Results
from eegdask.report.page import Page, Plot, Widget, number


def write_page(page: Page, results: Results) -> Location:
    blocks = [block for section in page.sections for block in section.blocks]
    plots = [block for block in blocks if isinstance(block, Plot)]
    shared = dask.delayed(results, traverse=False)
    jobs = [dask.delayed(_svg)(dask.delayed(plot, traverse=False), shared) for plot in plots]
    images = dict(zip((plot.name for plot in plots), dask.compute(*jobs), strict=True))
    _save_figures(results, images)
    widgets = dict.fromkeys((b.package, b.name) for b in blocks if isinstance(b, Widget))
    scripts = [resources.files(package) / "assets" / f"{name}.js" for package, name in widgets]
    script = "".join(path.read_text("utf-8") for path in scripts)
    packages = ["eegdask.report", *(package for package, _ in widgets)]
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(name, "assets") for name in packages]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"cell": _cell, "kind": lambda block: type(block).__name__}
    html = environment.get_template("page.html").render(
        page=page,
        record=results.record,
        images={name: base64.b64encode(svg).decode() for name, svg in images.items()},
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    (results.location / "report.html").write_text(html)
    return results.location / "report.html"


def _save_figures(results: Results, images: dict[str, bytes]) -> None:
    """Replace the figures of the last report, and leave any that the user put there."""
    folder = results.location / "figures"
    for name in ((folder / "index.json").read_json() or {}).get("figures", []):
        if name.isidentifier() and name not in images:
            (folder / f"{name}.svg").remove()
    (folder / "index.json").write_json({"figures": list(images)})
    for name, svg in images.items():
        with (folder / f"{name}.svg").replacing() as file:
            file.write(svg)


def _svg(plot: Plot, results: Results) -> bytes:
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
