# `y` has a row for each time, and noise of variance 1 in each column.
sparsity <- function(y) sqrt(log(max(log(nrow(y)) * ncol(y), 2)) / 2)

locate <- function(y) {
  options <- list(lambda = sparsity(y), schatten = 2, sample.splitting = FALSE, standardize.series = FALSE)
  fit <- do.call(InspectChangepoint::locate.change, c(list(t(y)), options))
  projected <- t(y %*% fit$vector.proj)
  list(
    changepoint = fit$changepoint, profile = abs(as.vector(InspectChangepoint::cusum.transform(projected))),
    call = do.call(shown, c(list("locate.change", "t(y)"), options))
  )
}

search <- function(y) {
  threshold <- InspectChangepoint::compute.threshold(nrow(y), ncol(y), nrep = 100, show_progress = FALSE)
  options <- list(lambda = sparsity(y), threshold = threshold, schatten = 2, M = 0)
  found <- do.call(InspectChangepoint::inspect, c(list(t(y)), options))$changepoints
  list(
    changepoints = if (length(found)) found[, 1] else numeric(),
    call = do.call(shown, c(list("inspect", "t(y)"), options))
  )
}

defaults <- function(y) {
  places <- function(found) if (length(found)) found[, 1] else numeric()
  by_default("inspect(t(y))", places(InspectChangepoint::inspect(t(y))$changepoints))
}
