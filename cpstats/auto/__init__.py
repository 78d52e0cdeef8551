"""The default method: its search, its p-values and its intervals. Internal.

Short words that recur here, with the field's terms for them:

bounds : 0, the change points, and n. A window is three of them: (start, split, stop).
background : the trend component of a structural time-series model.
price : the penalty of an information criterion, on the scale of −2 log-likelihood.
fall : the reduction in the residual sum of squares, or the deviance, from a further term.
view : one alternative in a union-intersection test. Views share the significance level by Bonferroni's rule.
height, steps : a scan statistic's z², and δ, one less its correlation between neighbouring positions.
memory : autocorrelation.
loud : of higher variance.
moving, fixed : regressors whose coefficients change, and those whose coefficients do not.
turn : a change of slope without a jump.
"""
