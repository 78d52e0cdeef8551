# Minimise RSS / 2 + lambda * (total variation + gamma * sum(|b|)). Without `x` the design is the identity.
fused <- function(y, lambda, gamma, x = NULL) {
  options <- list(gamma = if (is.null(x)) 0 else gamma, approx = FALSE, minlam = lambda, maxsteps = 100 * NCOL(x) + 2 * length(y))
  path <- do.call(genlasso::fusedlasso1d, c(list(y), if (!is.null(x)) list(X = x), options))
  b <- if (is.null(x) && gamma > 0) genlasso::softthresh(path, lambda, gamma) else stats::coef(path, lambda = lambda)$beta
  b <- as.vector(b)
  fitted <- if (is.null(x)) b else as.vector(x %*% b)
  list(
    coefficients = b,
    objective = sum((y - fitted)^2) / 2 + lambda * (sum(abs(diff(b))) + gamma * sum(abs(b))),
    call = c(
      do.call(shown, c(list("fusedlasso1d", if (is.null(x)) "y" else "y, X = x"), options)),
      if (is.null(x) && gamma > 0) shown("softthresh", "path", lambda = lambda, gamma = gamma)
      else shown("coef", "path", lambda = lambda)
    )
  )
}
