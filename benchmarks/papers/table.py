"""Our figures beside a paper's, with standard errors, as Markdown."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

# A figure is marked when it is worse than the paper's by this many standard errors of the difference.
ERRORS = 3


@dataclass(frozen=True)
class Figure:
    """One measure in one setting, beside the paper's if it has one. `worse_by` is in standard errors."""

    ours: float
    error: float
    paper: float | None = None
    paper_error: float | None = None
    worse_by: float = 0.0

    @property
    def is_worse(self):
        return self.worse_by > ERRORS

    def __str__(self):
        text = _with_error(self.ours, self.error)
        text = f"**{text}**" if self.is_worse else text
        if self.paper is None:
            return text
        if self.paper_error is None:
            return f"{text} ({self.paper:g})"
        return f"{text} ({_with_error(self.paper, self.paper_error)})"


def _with_error(value, error):
    largest = max(abs(value), error)
    digits = 0 if error >= 5 or largest >= 100 else 1 if error >= 0.5 or largest >= 10 else 2
    digits += 0 < error < 0.01 and largest < 0.1
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def _in_errors(excess, error):
    return excess / error if error > 0 else math.inf if excess > 0 else 0.0


def mean(values, paper=None, sd=None, draws=None, higher_is_better=False):
    """Compare the mean of `values` with the paper's, which had standard deviation `sd` over `draws` draws.

    Where the paper gives no spread its figure is taken as exact, which marks more rows rather than fewer.
    """
    values = np.asarray(values, dtype=float)
    ours, error = float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values)))
    if paper is None:
        return Figure(ours, error)
    paper_error = None if sd is None else sd / math.sqrt(draws)
    excess = paper - ours if higher_is_better else ours - paper
    return Figure(ours, error, paper, paper_error, _in_errors(excess, math.hypot(error, paper_error or 0)))


def share(events, paper=None, draws=None, higher_is_better=True):
    """Compare the share of true `events` with the paper's over `draws` draws, by their pooled error."""
    count, ours = len(events), float(np.mean(events))
    error = math.sqrt(ours * (1 - ours) / count)
    if paper is None:
        return Figure(ours, error)
    pooled = (ours * count + paper * draws) / (count + draws)
    spread = math.sqrt(pooled * (1 - pooled) * (1 / count + 1 / draws))
    excess = paper - ours if higher_is_better else ours - paper
    return Figure(ours, error, paper, math.sqrt(paper * (1 - paper) / draws), _in_errors(excess, spread))


@dataclass(frozen=True)
class Line:
    """One setting. `why` is shown if a figure is marked, and names an explanation on the page."""

    setting: tuple
    figures: tuple[Figure | str, ...]
    why: str = "unexplained"


@dataclass(frozen=True)
class Table:
    """One of a paper's tables. `name` is its marker on the page, and `lines` is read lazily."""

    name: str
    title: str
    draws: int
    columns: tuple[str, ...]
    lines: Iterable[Line]

    def markdown(self):
        """Yield the table's lines of text, each as soon as it is measured."""
        yield f"{self.title}; {self.draws:,} draws."
        yield ""
        yield _cells([*self.columns, "If worse, why"])
        yield "|---" * (len(self.columns) + 1) + "|"
        for line in self.lines:
            is_worse = any(isinstance(figure, Figure) and figure.is_worse for figure in line.figures)
            yield _cells([*line.setting, *line.figures, line.why if is_worse else ""])


def _cells(cells):
    return "| " + " | ".join(map(str, cells)) + " |"


def placed(page, name, text):
    """Return `page` with `text` between the lines `<!-- name -->` and `<!-- end -->`."""
    before, marker, rest = page.partition(f"<!-- {name} -->\n")
    _, end, after = rest.partition("<!-- end -->")
    if not end:
        raise ValueError(f"The page has no lines <!-- {name} --> and <!-- end --> to put the table between.")
    return f"{before}{marker}{text}\n\n{end}{after}"
