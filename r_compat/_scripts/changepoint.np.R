search <- function(y, penalty, minseglen, nquantiles) {
  options <- list(
    penalty = "Manual", pen.value = penalty, method = "PELT", test.stat = "empirical_distribution",
    minseglen = minseglen, nquantiles = nquantiles
  )
  points <- changepoint::cpts(do.call(changepoint.np::cpt.np, c(list(y), options)))
  list(
    changepoints = points, cost = cost(y, points, nquantiles)$cost,
    call = do.call(shown, c(list("cpt.np", "y"), options))
  )
}

# The cost that cpstats documents, with a value on a threshold counted as half below it, as in cpt.np.
# The package does not return its own.
cost <- function(y, changepoints, nquantiles) {
  n <- length(y)
  width <- log(2 * n - 1)
  levels <- stats::plogis(width * ((2 * seq_len(nquantiles) - 1) / nquantiles - 1))
  below <- (sign(outer(sort(y)[floor((n - 1) * levels) + 1], y, "-")) + 1) / 2
  entropy <- function(rows) {
    shares <- rowMeans(below[, rows, drop = FALSE])
    shares <- c(shares, 1 - shares)
    -length(rows) * sum(shares[shares > 0] * log(shares[shares > 0]))
  }
  list(cost = 2 * width / nquantiles * sum(vapply(segment_rows(changepoints, n), entropy, 0)))
}

defaults <- function(y) by_default("cpt.np(y)", changepoint::cpts(changepoint.np::cpt.np(y)))
