# For each segment of m rows: minimise RSS + l1 * sum(norm of column * |coefficient|). `x` has no intercept.
segment_fits <- function(y, x, changepoints, l1, intercept) {
  fit <- function(rows) {
    part <- x[rows, , drop = FALSE]
    m <- length(rows)
    centres <- if (intercept) colMeans(part) else numeric(ncol(x))
    spreads <- sqrt(colMeans(sweep(part, 2, centres)^2))
    spreads[spreads < 1e-12] <- Inf
    # glmnet's own standardisation centres even without an intercept, and it wants at least two columns.
    scaled <- cbind(sweep(sweep(part, 2, centres), 2, spreads, "/"), 0)
    lambda <- l1 / (2 * sqrt(m))
    model <- glmnet::glmnet(
      scaled, y[rows], family = "gaussian", alpha = 1, lambda = lambda, standardize = FALSE,
      intercept = intercept, thresh = 1e-20, maxit = 1e7
    )
    slopes <- as.vector(model$beta)
    fitted <- model$a0 + as.vector(scaled %*% slopes)
    squares <- sum((y[rows] - fitted)^2)
    list(
      slopes = slopes[seq_len(ncol(x))] / spreads, fitted = fitted, squares = squares, lambda = lambda,
      objective = squares + 2 * m * lambda * sum(abs(slopes))
    )
  }
  fits <- lapply(segment_rows(changepoints, length(y)), fit)
  found <- sapply(names(fits[[1]]), function(name) unlist(lapply(fits, `[[`, name)), simplify = FALSE)
  calls <- vapply(found$lambda, function(lambda) {
    shown("glmnet", "x, y", alpha = 1, lambda = lambda, standardize = FALSE, intercept = intercept, thresh = 1e-20)
  }, "")
  c(found, list(call = calls))
}
