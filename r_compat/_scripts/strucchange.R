# The optimal breaks for a count, or else for a penalty, or else by strucchange's own BIC.
breakpoints <- function(y, x, h, most, count = NULL, penalty = NULL) {
  full <- strucchange::breakpoints(y ~ x - 1, h = h, breaks = most, hpc = "none")
  # summary warns when it cannot line up the dates of its table, which is not used here.
  criteria <- suppressWarnings(summary(full))$RSS
  if (is.null(count)) {
    scores <- if (is.null(penalty)) criteria["BIC", ] else criteria["RSS", ] + penalty * (seq_len(ncol(criteria)) - 1)
    count <- which.min(scores) - 1
  }
  best <- strucchange::breakpoints(full, breaks = count)
  limits <- matrix(NA, count, 3)
  if (count > 0) {
    limits <- tryCatch(
      stats::confint(full, breaks = count, level = 0.95, het.reg = TRUE, het.err = TRUE)$confint,
      error = function(error) limits
    )
  }
  # strucchange's recursive residuals give a wrong sum of squares where a segment's columns are collinear.
  points <- stats::na.omit(best$breakpoints)
  fits <- lapply(segment_rows(points, length(y)), function(rows) stats::lm.fit(x[rows, , drop = FALSE], y[rows]))
  collinear <- any(vapply(fits, `[[`, 0, "rank") < ncol(x))
  cost <- if (collinear) sum(unlist(lapply(fits, `[[`, "residuals"))^2) else best$RSS
  list(
    changepoints = points, cost = cost, limits = limits[, c(1, 3), drop = FALSE],
    call = c(
      shown("breakpoints", "y ~ x - 1", h = h, breaks = most),
      if (count > 0) shown("confint", "full", breaks = count, level = 0.95, het.reg = TRUE, het.err = TRUE)
    )
  )
}

supf <- function(y, x, first) {
  last <- length(y) - first
  statistics <- strucchange::Fstats(y ~ x - 1, from = first, to = last, vcov. = NULL)
  # Hansen's tables end at 40 coefficients.
  pvalue <- if (ncol(x) <= 40) strucchange::sctest(statistics, type = "supF")$p.value else NA
  list(
    statistic = max(statistics$Fstats), pvalue = pvalue,
    call = shown("sctest", shown("Fstats", "y ~ x - 1", from = first, to = last), type = "supF")
  )
}

coefficients <- function(y, x, changepoints) {
  fit <- function(rows) stats::lm.fit(x[rows, , drop = FALSE], y[rows], tol = 1e-12)$coefficients
  list(coefficients = unlist(lapply(segment_rows(changepoints, length(y)), fit)))
}

defaults <- function(y, x) by_default("breakpoints(y ~ x - 1)", strucchange::breakpoints(y ~ x - 1)$breakpoints)
