"""Lets the pages stay plain Markdown, while the site shows what their examples print and draw.

A page's Python blocks run in order, in one namespace and an empty folder, and a bare expression shows its
value. A block that starts with "# needs R" is not run. A link to a vignette leads to its page in the gallery.
"""

import ast
import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
from docutils import nodes
from matplotlib import pyplot
from matplotlib.artist import Artist

FIGURES = Path("generated", "figures")
GALLERY_ORDER = [
    "first_analysis",
    "backgrounds_and_seasons",
    "covariance",
    "regression",
    "interrupted_time_series",
    "broken_line",
    "panel",
    "high_dimensional_mean",
    "many_series",
    "fused_lasso",
    "your_own_model",
    "checking_against_r",
]


def gallery_order(script):
    """Sort the vignettes from the simplest on. One that is not listed comes last."""
    name = Path(script).stem
    return (GALLERY_ORDER.index(name) if name in GALLERY_ORDER else len(GALLERY_ORDER), name)


def link_to_gallery(app, docname, source):
    source[0] = re.sub(r"\]\(\.\./vignettes/(\w+)\.py\)", r"](gallery/\1.rst)", source[0])
    source[0] = source[0].replace("](../vignettes)", "](gallery/index.rst)")


def short_warning(message, category, *location):
    return f"{category.__name__}: {message}\n"


def shorten_warnings(gallery_conf, script):
    """Keep the paths of the building machine out of the gallery."""
    warnings.formatwarning = short_warning


def is_drawn(value):
    return isinstance(value.flat[0] if isinstance(value, np.ndarray) and value.size else value, Artist)


def output_of(source, filename, namespace):
    """Run the code, and return what it printed, with its warnings where they arose."""
    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.showwarning = lambda *warning: print(short_warning(*warning), end="")
        warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
        for statement in ast.parse(source, filename).body:
            if isinstance(statement, ast.Expr):
                value = eval(compile(ast.Expression(statement.value), filename, "eval"), namespace)
                if value is not None and not is_drawn(value):
                    print(repr(value))
            else:
                exec(compile(ast.Module([statement], []), filename, "exec"), namespace)
    return printed.getvalue().rstrip()


def save_figures(source_folder, stem):
    """Save and close the open figures, and yield a node for each."""
    for index, number in enumerate(pyplot.get_fignums()):
        figure, path = pyplot.figure(number), FIGURES / f"{stem}-{index}.png"
        (source_folder / FIGURES).mkdir(parents=True, exist_ok=True)
        figure.savefig(source_folder / path, dpi=200)
        width = f"{100 * figure.get_figwidth():.0f}px"
        image = nodes.image(uri=f"/{path.as_posix()}", width=width, alt="What the code above draws")
        yield nodes.paragraph("", "", image)
        pyplot.close(figure)


def run_examples(app, doctree):
    page = Path(app.env.doc2path(app.env.docname))
    if page.suffix != ".md":
        return
    matplotlib.use("Agg")
    blocks = [block for block in doctree.findall(nodes.literal_block) if block.get("language") == "python"]
    namespace = {"__name__": "__main__"}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for index, block in enumerate(blocks):
            if block.astext().startswith("# needs R"):
                continue
            # The padding makes a traceback give the page's own line numbers.
            text = output_of("\n" * block.line + block.astext(), str(page), namespace)
            shown = [nodes.literal_block(text, text, language="none", classes=["printed"])] if text else []
            shown += save_figures(Path(app.srcdir), f"{page.stem}-{index}")
            after = block.parent.index(block) + 1
            block.parent[after:after] = shown


def setup(app):
    pd.set_option("display.max_columns", 20, "display.width", 95)  # The page's width, not the terminal's.
    app.connect("source-read", link_to_gallery)
    app.connect("doctree-read", run_examples, priority=400)  # Before Sphinx collects the images.
    return {"parallel_read_safe": True}
