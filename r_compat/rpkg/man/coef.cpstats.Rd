\name{coef.cpstats}
\alias{coef.cpstats}
\alias{fitted.cpstats}
\alias{residuals.cpstats}
\alias{predict.cpstats}
\alias{vcov.cpstats}
\alias{logLik.cpstats}
\alias{AIC.cpstats}
\alias{BIC.cpstats}
\alias{nobs.cpstats}
\alias{breakdates.cpstats}
\alias{breakdates}
\alias{breakdates.cpstats_confint}
\title{Dates, Estimates, Predictions and Likelihood of a Fit}
\description{
  Take figures from a result of \code{\link{detect_changes}}, for its own number of changes or for another.
}
\usage{
breakdates(obj, format.times = FALSE, ...)
\method{breakdates}{cpstats}(obj, format.times = FALSE, breaks = NULL, ...)
\method{breakdates}{cpstats_confint}(obj, format.times = FALSE, ...)
\method{coef}{cpstats}(object, breaks = NULL, type = "coefficients", ...)
\method{fitted}{cpstats}(object, breaks = NULL, ...)
\method{residuals}{cpstats}(object, breaks = NULL, ...)
\method{predict}{cpstats}(object, newdata = NULL, segment = NULL, breaks = NULL,
        type = "response", ...)
\method{vcov}{cpstats}(object, breaks = NULL, ...)
\method{logLik}{cpstats}(object, breaks = NULL, ...)
\method{AIC}{cpstats}(object, ..., k = 2, breaks = NULL)
\method{BIC}{cpstats}(object, ..., breaks = NULL)
\method{nobs}{cpstats}(object, ...)
}
\arguments{
  \item{obj, object}{a result of \code{detect_changes}. \code{breakdates} also takes its \code{confint}, and
    passes other objects to \pkg{strucchange}.}
  \item{format.times}{whether to give text, such as \code{"1973(10)"}.}
  \item{breaks}{a number of changes. The model is fitted again with that \code{n_changes}, and without
    \code{penalty}, \code{max_changes} and \code{alpha}. \code{AIC} and \code{BIC} take several numbers.}
  \item{newdata}{new rows. A lag is taken within them, so its first rows are \code{NA}. They need the variables
    of any offset or exposure.}
  \item{segment}{the segment whose coefficients predict, from 1; for new rows, by default the last.
    Lines that meet predict by default from the whole broken line.}
  \item{type}{for \code{coef}, \code{"coefficients"}, \code{"knots"} or \code{"ratios"}. For \code{predict},
    \code{"response"} or \code{"link"}.}
  \item{k}{the price of a parameter.}
  \item{\dots}{for \code{AIC} and \code{BIC}, more fits. Elsewhere an unknown argument is an error.}
}
\value{
  \code{breakdates} gives the time of the last observation before each change, in the class of the data's times.
  \code{vcov} gives a matrix for each segment, under the fit's \code{cov_type} and taking the changes as given.
  The degrees of freedom of \code{logLik} count the coefficients, the changes and the noise variance, as
  \pkg{strucchange} does. Python's \code{aic} and \code{bic} leave out the variance.
}
\examples{
if (cpstats_available()) {
  fit <- detect_changes(Nile ~ 1, method = "sn", min_size = 0.15)
  print(breakdates(fit))
  print(BIC(fit, breaks = 0:3))
  print(coef(fit, breaks = 2))
}
}
