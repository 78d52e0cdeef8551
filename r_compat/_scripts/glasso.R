# Each segment's precision matrix on the scale of correlations, which are first shrunk by its weight.
precisions <- function(y, changepoints, weights) {
  centred <- sweep(y, 2, colMeans(y))
  fit <- function(rows, weight) {
    s <- (1 - weight) * stats::cov2cor(crossprod(centred[rows, , drop = FALSE])) + weight * diag(ncol(y))
    # At rho = 0 glasso always warns that a singular matrix might not converge.
    inverse <- suppressWarnings(glasso::glasso(s, rho = 0, thr = 1e-12, maxit = 1e4, penalize.diagonal = FALSE))$wi
    list(inverse = inverse, objective = sum(s * inverse) - determinant(inverse)$modulus)
  }
  fits <- Map(fit, segment_rows(changepoints, nrow(y)), weights)
  list(
    precisions = unlist(lapply(fits, `[[`, "inverse")), objective = unlist(lapply(fits, `[[`, "objective")),
    call = shown("glasso", "s", rho = 0, thr = 1e-12, maxit = 1e4, penalize.diagonal = FALSE)
  )
}
