"""The settings of the site, which `make docs` builds into docs/_build."""

import tempfile

from matplotlib.figure import Figure
from sphinx_gallery.scrapers import figure_rst

import eegdask

project = "eegdask"
release = eegdask.__version__
copyright = "the eegdask developers, under the MIT licence"
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
    "sphinxcontrib.bibtex",
]
exclude_patterns = ["_build"]
templates_path = ["_templates"]
default_role = "literal"
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
bibtex_bibfiles = ["../eegdask/report/assets/references.bib"]
bibtex_default_style = "plain"
bibtex_reference_style = "author_year"
autodoc_typehints = "none"  # the docstrings give the types in words
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = f"eegdask {release}"
html_show_sourcelink = False
html_theme_options = {"header_links_before_dropdown": 6}

# The examples write their studies into temporary folders, which all end with this one.
_scratch = tempfile.TemporaryDirectory(prefix="eegdask-gallery-")
tempfile.tempdir = _scratch.name


def last_figure(block, block_vars, gallery_conf):
    """As a notebook does, show the figure that a block ends with. Ours are not pyplot's."""
    names = block_vars["example_globals"]
    value = names.get("___")  # where the gallery keeps a block's last value
    if not isinstance(value, Figure):
        return ""
    names["___"] = None
    path = next(block_vars["image_path_iterator"])
    value.savefig(path, dpi=100)
    return figure_rst([path], gallery_conf["src_dir"])


sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "image_scrapers": ("matplotlib", last_figure),
    "ignore_repr_types": "matplotlib",
    "download_all_examples": False,
    "abort_on_example_error": True,
    "remove_config_comments": True,
    "write_computation_times": False,
    "min_reported_time": 0,
}
suppress_warnings = ["config.cache"]  # a function among the settings cannot be cached
