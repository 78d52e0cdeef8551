\name{summary.cpstats}
\alias{summary.cpstats}
\alias{print.cpstats}
\alias{print.summary.cpstats}
\alias{confint.cpstats}
\alias{plot.cpstats}
\alias{nobs.cpstats}
\title{Methods for Fitted Change Points}
\description{
  Print, summarise and plot a result of \code{\link{detect_changes}}, and give its intervals. \code{coef},
  \code{fitted} and \code{residuals} work too.
}
\usage{
\method{print}{cpstats}(x, ...)
\method{summary}{cpstats}(object, ...)
\method{print}{summary.cpstats}(x, digits = max(3, getOption("digits") - 3), ...)
\method{confint}{cpstats}(object, parm = "breakpoints", level = 0.95, ...)
\method{plot}{cpstats}(x, columns = NULL, xlab = NULL, ylab = NULL, ...)
\method{nobs}{cpstats}(object, ...)
}
\arguments{
  \item{x, object}{a result of \code{detect_changes}, or its summary.}
  \item{digits}{the significant digits to print.}
  \item{parm}{\code{"breakpoints"}, or \code{"coefficients"} for limits that take the changes as given.}
  \item{level}{the confidence level.}
  \item{columns}{names or numbers of the responses to draw; by default up to four.}
  \item{xlab, ylab}{the axes' titles.}
  \item{\dots}{for \code{plot}, graphical parameters.}
}
\details{
  A change is dated by the last observation before it. Its interval spans the likeliest positions that hold
  \code{level} of the likelihood, so the two tails need not be equal. After \code{readRDS}, the first call
  that needs an interval fits the model again.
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
