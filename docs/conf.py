"""The manual's site: `pip install ".[docs]"`, then `sphinx-build -W docs OUT`. It needs no network."""

import sys
from pathlib import Path

import cpstats

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "cpstats"
author = "The cpstats developers"
copyright = f"2026, {author}"
release = cpstats.__version__

extensions = [
    "markdown_pages",
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # Copies MathJax into the site, in place of a link to its CDN.
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
templates_path = ["_templates"]
default_role = "literal"  # Docstrings and vignettes mark code with single backticks, as Markdown does.

# Only syntax that a repository's own Markdown viewer renders too.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
smartquotes = False  # Readers copy values such as "auto" from the text.

autodoc_typehints = "none"
numpydoc_class_members_toctree = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "../vignettes",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "markdown_pages.gallery_order",
    "abort_on_example_error": True,
    "capture_repr": (),
    "download_all_examples": False,
    "image_srcset": ["2x"],
    "min_reported_time": float("inf"),
    "remove_config_comments": True,
    "reset_modules": ("matplotlib", "markdown_pages.shorten_warnings"),
    "show_signature": False,
    "thumbnail_size": (600, 400),
    "write_computation_times": False,
}

html_theme = "pydata_sphinx_theme"
html_title = "cpstats"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_sourcelink = False
html_sidebars = {"index": [], "tutorial": []}
html_theme_options = {
    "header_links_before_dropdown": 7,
    "navbar_align": "left",
    "footer_start": ["copyright"],
    "footer_end": [],
    "secondary_sidebar_items": ["page-toc"],
}
