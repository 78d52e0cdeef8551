\name{cpstats_available}
\alias{cpstats_available}
\title{Is the Python Package There?}
\description{
  Starts Python and says whether it can import \code{cpstats}. To choose the Python, set the environment
  variable \env{RETICULATE_PYTHON} before the first call. It must have been built with a shared library.
}
\usage{
cpstats_available()
}
\value{\code{TRUE} or \code{FALSE}.}
\examples{
cpstats_available()
}
