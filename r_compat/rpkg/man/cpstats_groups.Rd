\name{cpstats_groups}
\alias{cpstats_groups}
\alias{print.cpstats_groups}
\alias{plot.cpstats_groups}
\alias{summary.cpstats_groups}
\alias{coef.cpstats_groups}
\alias{fitted.cpstats_groups}
\alias{residuals.cpstats_groups}
\alias{vcov.cpstats_groups}
\alias{confint.cpstats_groups}
\alias{breakdates.cpstats_groups}
\title{Changes in Many Series}
\description{
  With \code{by}, \code{\link{detect_changes}} fits each group as it would alone, and tests it for any change.
  A group that fails is reported with a warning. Only if all fail is it an error.
}
\usage{
\method{print}{cpstats_groups}(x, digits = max(3, getOption("digits") - 3), ...)
\method{plot}{cpstats_groups}(x, groups = NULL, ...)
\method{summary}{cpstats_groups}(object, ...)
\method{coef}{cpstats_groups}(object, ...)
\method{fitted}{cpstats_groups}(object, ...)
\method{residuals}{cpstats_groups}(object, ...)
\method{vcov}{cpstats_groups}(object, ...)
\method{confint}{cpstats_groups}(object, parm = "breakpoints", level = 0.95, ...)
\method{breakdates}{cpstats_groups}(obj, format.times = FALSE, ...)
}
\arguments{
  \item{x, object, obj}{a result of \code{detect_changes} with \code{by}.}
  \item{digits}{the significant digits to print.}
  \item{groups}{the names of the groups to draw; by default the four with the smallest p-values.}
  \item{parm, level, format.times, \dots}{passed to the method for each group's fit.}
}
\value{
  The methods, but for \code{print} and \code{plot}, give a list with an element for each group. The result has
  \item{groups}{a row for each group, with its test's \code{p.value} and \code{p.adjusted}, and the text of its
    \code{error} and \code{warnings}.}
  \item{changes}{a row for each change, with its group.}
  \item{results}{the fit of each group that did not fail, by name.}
}
\examples{
if (cpstats_available()) {
  rivers <- data.frame(river = rep(c("down", "up"), each = 100), year = 1871:1970, flow = c(Nile, rev(Nile)))
  print(detect_changes(flow ~ 1, rivers, time = "year", by = "river"))
}
}
