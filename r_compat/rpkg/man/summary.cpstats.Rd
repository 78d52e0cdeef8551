\name{summary.cpstats}
\alias{summary.cpstats}
\alias{print.cpstats}
\alias{print.summary.cpstats}
\alias{confint.cpstats}
\alias{plot.cpstats}
\alias{lines.cpstats}
\alias{lines.cpstats_confint}
\alias{print.cpstats_confint}
\title{Methods for Fitted Change Points}
\description{
  Print, summarise and plot a result of \code{\link{detect_changes}}, and give its intervals. \code{lines}
  adds the changes, or their intervals, to a plot of the series.
}
\usage{
\method{print}{cpstats}(x, ...)
\method{summary}{cpstats}(object, breaks = NULL, ...)
\method{print}{summary.cpstats}(x, digits = max(3, getOption("digits") - 3), ...)
\method{confint}{cpstats}(object, parm = "breakpoints", level = 0.95, breaks = NULL, ...)
\method{plot}{cpstats}(x, columns = NULL, xlab = NULL, ylab = NULL, breaks = NULL,
     col = "grey45", ...)
\method{lines}{cpstats}(x, breaks = NULL, fitted = FALSE, lty = 2, ...)
\method{lines}{cpstats_confint}(x, at = NULL, col = 2, ...)
\method{print}{cpstats_confint}(x, ...)
}
\arguments{
  \item{x, object}{a result of \code{detect_changes}, its summary or its intervals.}
  \item{breaks}{another number of changes, as in \code{\link{coef.cpstats}}.}
  \item{fitted}{whether to draw the fitted values too.}
  \item{lty, col, at}{the changes' line type, the colour of the series or the intervals, and the intervals' height.}
  \item{digits}{the significant digits to print.}
  \item{parm}{\code{"breakpoints"}, \code{"knots"}, or \code{"coefficients"} for limits that take the changes as given.}
  \item{level}{the confidence level.}
  \item{columns}{names or numbers of the responses to draw; by default up to four.}
  \item{xlab, ylab}{the axes' titles.}
  \item{\dots}{for \code{plot} and \code{lines}, graphical parameters. Elsewhere an unknown argument is an error.}
}
\details{
  A change is dated by the last observation before it. Its interval spans the likeliest positions that hold
  \code{level} of the likelihood, so the two tails need not be equal. After \code{readRDS}, the first call
  that needs an interval fits the model again.

  Knots and ratios are printed and drawn where a fit has them. The fitted values of rows that share a time are drawn
  by their mean.
}
\value{
  \code{confint} returns a matrix with a row for each change, in observation numbers, or for each segment and
  term. \code{summary} returns a list whose \code{changes} has the intervals as dates.
}
\examples{
if (cpstats_available()) {
  print(confint(detect_changes(Nile ~ 1), level = 0.9))
}
}
