# `y` has noise of variance 1 for a change in mean, and mean 0 for a change in variance.
search <- function(y, variance, method, penalty, minseglen, Q = 5) {
  options <- list(penalty = "Manual", pen.value = penalty, method = method, test.stat = "Normal", minseglen = minseglen)
  if (method != "PELT") options$Q <- Q
  if (variance) options <- c(options, know.mean = TRUE, mu = 0)
  name <- if (variance) "cpt.var" else "cpt.mean"
  fit <- do.call(getExportedValue("changepoint", name), c(list(y), options))
  cost <- function(points) {
    if (!variance) return(squares_about_means(y, points))
    sum(vapply(segment_rows(points, length(y)), function(rows) length(rows) * log(mean(y[rows]^2)), 0))
  }
  found <- list(changepoints = changepoint::cpts(fit), cost = cost(changepoint::cpts(fit)))
  if (method != "PELT") {
    # A row for each number of changes from 1, padded with NA.
    path <- changepoint::cpts.full(fit)
    steps <- lapply(seq_len(nrow(path)), function(k) sort(path[k, ]))
    found$path <- unlist(steps)
    found$counts <- lengths(steps)
    found$costs <- vapply(c(list(numeric()), steps), cost, 0)
  }
  c(found, call = do.call(shown, c(list(name, "y"), options)))
}

defaults <- function(y, variance) {
  name <- if (variance) "cpt.var" else "cpt.mean"
  by_default(shown(name, "y"), changepoint::cpts(getExportedValue("changepoint", name)(y)))
}
