\name{detect_changes}
\alias{detect_changes}
\alias{test_change}
\title{Find Change Points, or Test for Any Change}
\description{
  \code{detect_changes} finds the changes in a formula's model, by default with nothing to tune.
  \code{test_change} tests the null hypothesis that nothing changes.
}
\usage{
detect_changes(formula, data = NULL, model = NULL, time = NULL, missing = "drop", ...,
               fixed = NULL, weights = NULL, family = NULL, exposure = NULL, ties = "raise",
               breakpoints = NULL, first_after = NULL, by = NULL, adjust = "BH")

test_change(formula, data = NULL, model = NULL, time = NULL, missing = "drop", ...,
            fixed = NULL, weights = NULL, family = NULL, exposure = NULL, ties = "raise")
}
\arguments{
  \item{formula}{an R formula: \code{y ~ 1}, \code{cbind(a, b) ~ 1}, \code{y ~ log(x) + g}. A dot on either
    side is every column not otherwise used, as in \code{. - id ~ 1}. \code{lag(x, k)} is the value \code{k}
    rows earlier in time, also for a \code{ts}. \code{trend()} is the time since the first row: in days for dates,
    and in steps for a \code{ts}. \code{offset(x)} is a term with coefficient one, and a binomial response may be
    \code{cbind(successes, failures)} or a factor.}
  \item{data}{a data frame, a matrix, or a \code{ts}, \code{zoo} or \code{xts} with named columns. Without it, variables come from the formula's
    environment.}
  \item{model}{what changes: \code{"mean"} (the default for \code{~ 1}), \code{"regression"} (the default
    otherwise), \code{"covariance"}, \code{"distribution"}, or \code{"fused"} for coefficients along ordered
    columns.}
  \item{time}{the name of a column of numbers or dates that sorts and labels the rows. Without it a \code{ts},
    \code{zoo} or \code{xts} keeps its times, as do rows named by dates. Other rows are numbered.}
  \item{missing}{\code{"drop"} leaves out incomplete rows with a warning, and shifts no breakpoint or date.
    \code{"raise"} refuses them.}
  \item{\dots}{named options of the Python model's \code{fit} or \code{test}, such as \code{method},
    \code{n_changes}, \code{penalty}, \code{min_size} and \code{seed}. One that does not apply is an error.
    Write Python's \code{None} as \code{NULL}, a list as \code{c(...)} and a dictionary as \code{list(...)}.
    \code{continuous = TRUE} fits lines that meet, in the time column or in \code{trend()}.}
  \item{fixed}{a one-sided formula of further terms, such as \code{~ x + factor(month)}, whose coefficients are the
    same in every segment. A \code{1} in it holds the intercept too.}
  \item{weights}{inverse variances, found as \code{\link[stats]{lm}} finds them, or a column's name. For a
    binomial proportion, the numbers of trials.}
  \item{family}{a family as \code{\link[stats]{glm}} takes it, with its link, or a negative binomial one from
    \pkg{MASS}. The name \code{"negative-binomial"} estimates the dispersion, and \code{"gamma"} takes the log link.
    There are no quasi-families, since the changes' p-values always allow for overdispersion.}
  \item{exposure}{what a count is proportional to, found as \code{weights} is. It is \code{offset(log(exposure))}.}
  \item{ties}{with \code{"pool"}, rows may share a \code{time}. They stay in one segment, and may be correlated.}
  \item{breakpoints, first_after}{changes that are known in advance: the numbers of the last observations before them,
    or the times at which the new segments start. Nothing is then searched.}
  \item{by}{the names of the columns that tell several series apart. See \code{\link{cpstats_groups}}.}
  \item{adjust}{how the groups' p-values are adjusted for their number: \code{"BH"}, \code{"BY"}, \code{"holm"} or
    \code{"bonferroni"}, as in \code{\link[stats]{p.adjust}}.}
}
\value{
  \code{test_change} returns an \code{"htest"}. \code{detect_changes} returns a list of class
  \code{"cpstats"}, with rows in time order. Its documented parts are
  \item{breakpoints}{the number of the last observation before each change; empty for no change.}
  \item{breakdates}{the times of those observations.}
  \item{changes}{a data frame of both, with the other columns of Python's \code{changes}, such as each
    change's statistic and p-value.}
  \item{coefficients}{a matrix of segments by terms; for the fused lasso, a vector.}
  \item{std.errors, shifts}{the standard errors given the changes, and the jump in each term at each change,
    which is zero for a term that did not move. The fused lasso has neither.}
  \item{knots}{with \code{continuous = TRUE}, where the lines meet, in their variable's units.}
  \item{ratios}{under the log or the logit link, a data frame of the factors by which each change multiplied the
    rate or the odds, with 95\% limits that take the dates as given. Coefficients are on the link's scale, and
    fitted values and residuals on the response's.}
  \item{fitted.values, residuals}{\code{NA} in a row that was left out.}
  \item{background, season, outliers}{the level's slow movement and its seasons, which the fitted values
    include, and the times of the rows that the default method set aside.}
  \item{method, settings, notes}{what was run, with every tuning value.}
}
\seealso{\code{\link{coef.cpstats}}, \code{\link{summary.cpstats}}, \code{\link{cpstats_available}}}
\examples{
if (cpstats_available()) {
  print(test_change(Nile ~ 1, method = "supf"))
  fit <- detect_changes(Nile ~ 1)
  print(summary(fit))
  plot(fit)
  print(detect_changes(DriversKilled ~ 1, Seatbelts, family = poisson, exposure = kms,
                       fixed = ~ trend(), first_after = 1983 + 1 / 12))
}
}
