"""Settings of the manual. It builds, and can be read, without a network."""

import re
import sys
import warnings
from pathlib import Path

from sphinx_gallery.sorting import ExplicitOrder

import sklearn_lsh

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "sklearn_lsh"
release = version = sklearn_lsh.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
    "benchmark_results",
    "mathml",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates", "sg_execution_times.rst"]

# A reference to one of our own names must resolve. Those to other packages show as plain code.
nitpicky = True
nitpick_ignore_regex = [
    ("py:.*", r"(dask|distributed|joblib|matplotlib|numpy|pandas|scipy|sklearn)\..*")
]

smartquotes = False  # They would curl the quotes of a default such as "auto".
toc_object_entries_show_parents = "hide"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

# An example that draws a warning, from us or from scikit-learn, fails the build.
warnings.filterwarnings("error", category=UserWarning, module="__main__|sklearn|joblib")

_FIRST_EXAMPLES = ("near_duplicates", "set_neighbors", "distributions", "compress_categories")
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "ignore_pattern": r"(^|[\\/])(?!plot_)[^\\/]*\.py$",
    "backreferences_dir": "generated/backreferences",
    "doc_module": ("sklearn_lsh",),
    "within_subsection_order": ExplicitOrder(
        [*(f"plot_{name}.py" for name in _FIRST_EXAMPLES), "*"]
    ),
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 3600,
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = html_show_sourcelink = False
html_sidebars = {"install": [], "benchmarks": []}
html_theme_options = {"navbar_align": "left", "footer_start": [], "footer_end": []}


def skip_inherited(app, what, name, member, skip, options):
    """Leave the methods that come from scikit-learn to its own manual."""
    return True if str(getattr(member, "__module__", "")).startswith("sklearn.") else None


def escape_shapes(app, what, name, member, options, lines):
    """Keep ``of shape (n_features_in_,)`` from being read as a link, before numpydoc sees it."""
    lines[:] = [
        re.sub(r"_(?=[,)])", r"\\_", line) if "of shape (" in line else line for line in lines
    ]


def setup(app):
    app.connect("autodoc-process-docstring", escape_shapes, priority=400)
    app.connect("autodoc-skip-member", skip_inherited)
