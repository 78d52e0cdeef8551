# One change in a window. The profile and the scores at split `at` are in units of the noise level.
locate <- function(y, x, at, cutoff, margin, method, lasso, sigma = NULL) {
  n <- length(y)
  burn <- (margin - 1) / n
  call <- function(lambda, method) charcoal::cpreg(x, y, lambda = lambda, burnIn = burn, aggregate_method = method)
  if (is.null(sigma)) {
    sigma <- sqrt(sum(stats::lm.fit(x, y)$residuals^2) / (n - ncol(x)))
  } else {
    # cpreg multiplies its lambda by the scores' median absolute deviation, even when sigma is given.
    cutoff <- cutoff * sigma / stats::mad(call(0, "compsket")$Q)
  }
  fit <- call(cutoff, method)
  found <- list(
    changepoint = fit$cp, profile = fit$stats / sigma, scores = abs(fit$Q[, at]) / sigma,
    call = shown("cpreg", "x, y", lambda = cutoff, burnIn = burn, aggregate_method = method)
  )
  if (lasso) {
    found$changepoint <- charcoal::cpreg(x, y, sigma = sigma, burnIn = burn, aggregate_method = "lasso_bic")$cp
    found$call <- c(found$call, shown("cpreg", "x, y", sigma = sigma, burnIn = burn, aggregate_method = "lasso_bic"))
  }
  found
}

defaults <- function(y, x) by_default("cpreg(x, y)", charcoal::cpreg(x, y)$cp)
