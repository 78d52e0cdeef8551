"""One candidate change in a regression, judged on the rows of its two neighbouring segments.

The null model is one set of coefficients throughout: all columns, or a sparse subset. The
alternative adds terms that act on one side only.
"""

from functools import cached_property

import numpy as np

from cpstats.auto import constants
from cpstats.auto.regression.scores import NullFit
from cpstats.auto.regression.stretch import FEW_COLUMNS, NO_COLUMNS, Stretch
from cpstats.auto.row_profile import profile_from_rows, refit_gains, volatility_weights
from cpstats.core.typing import Bools, Floats, Ints
from cpstats.solvers.subsets import backward, basis_of, forward, orthonormaliser, residual
from cpstats.stats.tails import log_chi2_tail, log_choose

# Coefficients with this many rows each are as good as known.
_AMPLE_ROWS = 50
_BEYOND_DOUBT = -40.0
_SUBSET_SIZES = np.array([1, 2, 3, 5, 8, 12, 20, 32])


def _one_sided(x: Floats, split: int, terms: Ints) -> Floats:
    """Return term j as column j on the left rows only, and term p + j as column j on the right rows only."""
    return _masked(x[:, terms % x.shape[1]], split, terms < x.shape[1])


def _masked(columns: Floats, split: int, on_left: Bools) -> Floats:
    columns[split:] *= ~on_left
    columns[:split] *= on_left
    return columns


def _fit(design: Floats) -> tuple[Floats, Ints, Floats]:
    transform, kept = orthonormaliser(design)
    return transform, kept, design[:, kept] @ transform


class Window:
    """The test, location and jump of the change between `left` and `right`, which together are `whole`.

    `known` columns are in use elsewhere, so they can be tested without paying for their choice.
    """

    def __init__(self, left: Stretch, right: Stretch, whole: Stretch, known: Ints, independent: bool) -> None:
        self.whole = whole
        self.left, self.right, self.intercept, self.independent = left, right, whole.intercept, independent
        self.split, self.m, self.p = left.m, whole.m, whole.p
        self.x, self.y, self.floor = whole.x, whole.y, whole.floor
        packed = np.vstack([left.packed, right.packed])
        self.packed_x, self.packed_y, self.packed_split = packed[:, :-1], packed[:, -1], len(left.packed)
        self.centre = np.zeros(self.p)
        if self.intercept is not None:
            # Centred columns make a slope's test the same whatever the origin of its regressor.
            self.centre = np.where(np.arange(self.p) == self.intercept, 0.0, whole.mean[:-1])
            self.packed_x = self.packed_x - np.outer(self.packed_x[:, self.intercept], self.centre)
        self.known = np.union1d(whole.support, known) if 4 * len(known) < self.m else whole.support
        self.base = np.union1d(whole.base, self.known)
        self.packed_basis = basis_of(self.packed_x[:, self.base])
        self.df = self.m - self.packed_basis.shape[1]

    def _columns(self, columns: Ints) -> Floats:
        return np.asarray(self.x[:, columns] - self.centre[columns])

    def _terms(self, terms: Ints) -> Floats:
        return _masked(self._columns(terms % self.p), self.split, terms < self.p)

    def _times(self, coef: Floats) -> Floats:
        used = np.flatnonzero(coef)
        # Reading a few columns fetches less memory than reading them all.
        fit = self.x[:, used] @ coef[used] if 8 * len(used) < self.p else self.x @ coef
        return np.asarray(fit - self.centre @ coef)

    def _is_ample(self, shared: Ints) -> bool:
        return self.m > _AMPLE_ROWS * len(shared) and len(shared) > FEW_COLUMNS

    def _net_of_settled(self, shared: Ints, terms: Ints) -> tuple[Floats, Ints]:
        """With ample rows, subtract the shared columns that `terms` leave alone. Return y and the rest."""
        if not self._is_ample(shared):
            return self.y, shared
        transform, kept, basis = self._packed_fit(shared, terms)
        coef, solved = np.zeros(self.p), np.zeros(len(shared) + len(terms))
        solved[kept] = transform @ (basis.T @ self.packed_y)
        involved = np.intersect1d(shared, np.append(terms % self.p, self.whole.forced))
        coef[shared] = solved[: len(shared)]
        coef[involved] = 0.0
        return self.y - self._times(coef), involved

    @cached_property
    def _full_null(self) -> NullFit:
        basis = self.packed_basis if len(self.packed_y) == self.m else basis_of(self._columns(self.base))
        return NullFit(self.y, basis, self.floor, self.independent)

    def _null(self, terms: Ints) -> NullFit:
        if not self._is_ample(self.base):
            return self._full_null
        y, shared = self._net_of_settled(self.base, terms)
        return NullFit(y, basis_of(self._columns(shared)), self.floor, self.independent)

    def _packed_terms(self, terms: Ints) -> Floats:
        return _one_sided(self.packed_x, self.packed_split, terms)

    def _in_order(self, terms: Ints, most: int, price: float = -1.0) -> Ints:
        columns = self._packed_terms(terms)
        return terms[forward(columns, self.packed_y, self.packed_basis, self.df, most, price, self.floor)]

    @cached_property
    def _dictionary(self) -> Ints:
        """Every one-sided term; for a column of the null model, its two sides are the same term."""
        return np.concatenate([np.arange(self.p), self.p + np.setdiff1d(np.arange(self.p), self.base)])

    @cached_property
    def _greedy(self) -> Ints:
        most = min(_SUBSET_SIZES[-1], self.df // 3)
        return self._in_order(self._dictionary, most, 2 * np.log(len(self._dictionary)))

    def _ordered_squares(self, terms: Ints) -> Floats:
        columns, null = self._terms(terms), self._null(terms)
        directions, triangle = np.linalg.qr(residual(null.basis, residual(null.basis, columns)))
        return null.squares(directions[:, triangle.diagonal() ** 2 > 1e-12 * (columns**2).sum(axis=0)])

    def _joint_squares(self, terms: Ints) -> Floats:
        columns, null = self._terms(terms), self._null(terms)
        sizes = np.einsum("ij,ij->j", columns, columns)
        return null.squares(basis_of(residual(null.basis, columns), sizes))

    def _carried_over(self, source: Stretch, target: Stretch) -> float:
        """Return the z² by which one side's sparse fit is too large for the other side.

        This needs no fit to the other side, which may be too short for one. A coefficient is shrunk
        by as much as its selection could have inflated it.
        """
        coef, squares, _ = source.solve(source.support)
        coef[source.forced] = 0.0
        squares = squares.clip(min=1e-9)
        shrunk = coef * (1 - (source.price / squares) ** 2 - 1 / squares).clip(min=0)
        if not shrunk.any():
            return 0.0
        rows, fit, y = (
            slice(self.split) if source is self.left else slice(self.split, None),
            self._times(shrunk),
            self.y.copy(),
        )
        y[rows] -= self._times(coef - shrunk)[rows]
        others = np.union1d(source.forced, np.setdiff1d(target.support, np.flatnonzero(shrunk)))
        basis = basis_of(np.column_stack([fit, self._terms(np.concatenate([others, others + self.p]))]))
        own = np.zeros(self.m)
        own[rows] = fit[rows]
        direction = basis_of(residual(basis, own)[:, None], np.array([own @ own]))
        null = NullFit(y, basis, self.floor, self.independent)
        return float(null.squares(direction).sum()) if (null.resid @ direction).sum() > 0 else 0.0

    def _best_subset(self, order: Ints, choices: int) -> float:
        """Return the log p-value of the best leading subset of `order`, paying for all of its size."""
        sums = np.cumsum(self._ordered_squares(order))
        sizes = _SUBSET_SIZES[min(len(sums), max(choices // 2, 1)) >= _SUBSET_SIZES]
        shares = 0.5 ** np.arange(len(sizes))
        shares /= max(shares.sum(), 1.0)
        return float(
            (log_chi2_tail(sums[sizes - 1], sizes) + log_choose(choices, sizes) - np.log(shares)).min(
                initial=0.0
            )
        )

    def _all_of(self, terms: Ints) -> float:
        squares = self._joint_squares(terms) if len(terms) < self.df - 1 or len(terms) <= 10 else NO_COLUMNS
        return float(log_chi2_tail(squares.sum(), len(squares))) if len(squares) else 0.0

    @cached_property
    def _side_terms(self) -> Ints:
        return np.concatenate([self.left.support, self.p + self.right.support])

    @cached_property
    def log_p(self) -> float:
        """The two-sample log p-value: the best of the views that apply, each paying for its share."""
        known, sparse = len(self.known), len(self.base) < self.p
        among_known, dense = 3 < known < self.p, len(self.base) == self.p > known
        # The known columns cost no search, so their view is the likeliest to succeed. It takes several
        # shares of the level.
        shares = np.log(
            constants.KNOWN_SHARES * (known > 0) + 2 * sparse + among_known + (self.p > 1) + dense or 1
        )
        best = self._all_of(self.known) - np.log(constants.KNOWN_SHARES) if known else 0.0
        if sparse:
            best = min(best, *self._side_views())
        # Further views could only add digits to a p-value that is nothing already.
        if best > _BEYOND_DOUBT and among_known:
            best = min(best, self._best_subset(self._in_order(self.known, min(8, self.df // 3)), known))
        if best > _BEYOND_DOUBT and self.p > 1:
            best = min(best, self._best_subset(self._greedy, len(self._dictionary)))
        if dense and self._plain_chow() < best:
            best = min(best, self._all_of(self.base))
        return min(float(best + shares), 0.0)

    def _plain_chow(self) -> float:
        """Return the log p-value of all columns together for ideal errors: a bound on the careful one."""
        apart = self.left.full_fit, self.right.full_fit
        rank, joint = apart[0][1] + apart[1][1], residual(self.packed_basis, self.packed_y)
        deviance = (self.m - rank) * (float(joint @ joint) / (apart[0][0] + apart[1][0]) - 1)
        return float(log_chi2_tail(deviance, max(rank - (self.m - self.df), 1)))

    def _side_views(self) -> list[float]:
        """Return the log p-values that rest on the two sides' own sparse fits."""
        left, right, whole = self.left, self.right, self.whole
        new = self._side_terms[~np.isin(self._side_terms % self.p, self.base)]
        if min(left.m, right.m) < 4 * whole.price:
            # A short side can be fitted closely by the wrong columns: its fit must pay for itself.
            extra = len(self._side_terms) - len(whole.support)
            if self.m * np.log(whole.rss / (left.rss + right.rss)) < whole.price * extra:
                return [0.0, 0.0]
        joint = (
            self._all_of(np.concatenate([self.known, new])) + float(log_choose(2 * self.p, len(new)))
            if len(new)
            else 0.0
        )
        pairs = [
            (a, b)
            for a, b in ((left, right), (right, left))
            if a.m >= 2.5 * a.price and len(a.support) > len(a.forced)
        ]
        return [
            joint,
            float(log_chi2_tail(sum(self._carried_over(*pair) for pair in pairs), max(len(pairs), 1))),
        ]

    def _worthwhile(self, terms: Ints, price: float) -> Ints:
        terms = np.unique(terms)
        terms = terms if len(terms) < self.df - 2 else self._in_order(terms, self.df // 2)
        return terms[
            backward(
                self._packed_terms(terms), self.packed_y, self.packed_basis, self.df, price, self.floor, 1
            )[0]
        ]

    @cached_property
    def _models(self) -> list[tuple[Ints, Ints]]:
        """Alternatives worth trying, each as its shared columns and its one-sided terms."""
        price = 2 * np.log(self.p)
        models = [(self.base, self._worthwhile(np.concatenate([self._greedy, self.known]), max(price, 2.0)))]
        if 0 < len(self.known) < self.p:
            models.append((self.base, self._worthwhile(self.known, 3.0)))
        if len(self.base) < self.p:
            models.append((NO_COLUMNS, self._side_terms))
        elif self.p > len(self.known) and min(self.split, self.m - self.split) > self.p:
            models.append((self.base, self.base))
        return models

    def _packed_fit(self, shared: Ints, terms: Ints) -> tuple[Floats, Ints, Floats]:
        return _fit(np.hstack([self.packed_x[:, shared], self._packed_terms(terms)]))

    @cached_property
    def _model(self) -> tuple[Ints, Ints]:
        """The alternative that predicts best, counting a term dearer where it was picked from many."""

        def criterion(model: tuple[Ints, Ints]) -> float:
            basis = self._packed_fit(*model)[2]
            resid, size = residual(basis, self.packed_y), basis.shape[1]
            picked = 0 if model[1] is self.base else len(np.setdiff1d(model[1] % self.p, self.known))
            fit = max(float(resid @ resid), self.floor) / max(self.m - size, 0.5) ** 2
            return float(self.m * np.log(fit) + size + 2 * np.log(self.p) * picked)

        return min(self._models, key=criterion) if len(self._models) > 1 else self._models[0]

    def _errors(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Return each row's errors under its side's fit and the other's: made with it, then without it."""
        shared, terms = self._model
        y, shared = self._net_of_settled(shared, terms)

        def design(terms: Ints) -> Floats:
            return np.hstack([self._columns(shared), self._terms(terms)])

        transform, kept, basis = _fit(design(terms))
        swapped = design((terms + self.p) % (2 * self.p))[:, kept] @ transform
        resid, crossed = residual(basis, y), y - swapped @ (basis.T @ y)
        own = resid / (1 - np.einsum("ij,ij->i", basis, basis)).clip(min=0.05)
        return resid, crossed, own, crossed + np.einsum("ij,ij->i", swapped, basis) * own

    @cached_property
    def profile(self) -> Floats:
        """The log-likelihood of each split, from each row's errors under both sides' fits made without it."""
        resid, crossed, own, other = self._errors()
        root = np.sqrt(volatility_weights(own))
        own, other = root * own, root * other
        variance = max(float(own @ own), self.floor) / self.m
        # Beyond three standard deviations the loss grows linearly, so one row cannot outvote many.
        losses = [
            np.where(r < 3, r**2 / 2, 3 * r - 4.5)
            for r in (np.abs(e) / np.sqrt(variance) for e in (own, other))
        ]
        ratios = losses[1] - losses[0]
        ratios[self.split :] *= -1
        on_left = np.arange(self.m) < self.split
        left, right = root * np.where(on_left, resid, crossed), root * np.where(on_left, crossed, resid)
        limit = 3 * np.sqrt(variance)
        refit = refit_gains(left - right, left.clip(-limit, limit), right.clip(-limit, limit), variance)
        return profile_from_rows(ratios, self.split, refit)

    def jump(self, origin: Floats) -> Floats:
        """Return the right coefficients less the left ones, for columns that were `origin` higher.

        Which terms moved depends on the origin: a change of slope alone pivots the line about zero.
        """
        shared, terms = self._model
        x, movable = self.packed_x, np.unique(terms % self.p)
        if self.intercept is not None:
            x = x + np.outer(x[:, self.intercept], self.centre + origin)
            movable = np.union1d(movable, [self.intercept])
        shared, movable = np.union1d(shared, movable), self.known if len(self.known) == self.p else movable
        basis = basis_of(self.packed_x[:, shared])
        columns, df = _one_sided(x, self.packed_split, self.p + movable), self.m - basis.shape[1]
        chosen = backward(columns, self.packed_y, basis, df, 2 * np.log(len(movable) + 1) + 2, self.floor, 1)[
            0
        ]
        rest = residual(basis, columns[:, chosen])
        norms = np.linalg.norm(rest, axis=0)
        jump = np.zeros(self.p)
        jump[movable[chosen]] = np.linalg.lstsq(rest / norms, self.packed_y, rcond=None)[0] / norms
        return jump
