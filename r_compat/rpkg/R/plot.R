most_series <- 4

# `col` is named, since R would otherwise take it for `columns`.
plot.cpstats <- function(x, columns = NULL, xlab = NULL, ylab = NULL, breaks = NULL, col = "grey45", ...) {
  x <- with_breaks(x, breaks)
  if (along_columns(x$problem)) {
    if (!is.null(columns)) stop("columns does not apply to the fused lasso's coefficients.", call. = FALSE)
    graphics::plot(
      x$used, x$profile, type = "s", xaxt = "n", xlab = if (is.null(xlab)) "" else xlab,
      ylab = if (is.null(ylab)) "coefficient" else ylab, col = col, ...
    )
    ticks <- intersect(c(1, pretty(x$used)), x$used)
    graphics::axis(1, ticks, x$labels[ticks])
    graphics::abline(v = x$breakpoints, lty = 2)
    return(invisible(x))
  }
  y <- x$problem$y
  if (is.null(columns)) {
    columns <- if (x$model == "mean") leading_terms(x, most_series) else seq_len(min(ncol(y), most_series))
  }
  if (is.character(columns)) columns <- match(columns, colnames(y))
  if (!length(columns) || !all(columns %in% seq_len(ncol(y)))) {
    stop("columns must be names or numbers of the response's columns.", call. = FALSE)
  }
  if (is.null(xlab)) xlab <- c(x$problem$time, if (is.integer(x$labels) && !is.object(x$labels)) "Index" else "Time")[1]
  if (length(columns) > 1) {
    before <- graphics::par(mfrow = c(length(columns), 1), mar = c(4, 4, 1, 1))
    on.exit(graphics::par(before))
  }
  limits <- stats::confint(x)
  for (j in columns) plot_series(x, j, limits, xlab, if (is.null(ylab)) colnames(y)[j] else ylab, col, ...)
  invisible(x)
}

# Where rows, and the changes after `counts` rows, lie on the horizontal axis.
axis_of <- function(x) if (is.factor(x$labels) || is.character(x$labels)) seq_along(x$labels) else x$labels
axis_before <- function(x, counts) as.double(label_before(list(labels = axis_of(x), used = x$used), counts))

# Where values of the variable in which the line bends lie on that axis.
axis_at <- function(x, values) {
  stats::approx(x$problem$x[x$used, x$bend], as.double(axis_of(x))[x$used], values, rule = 2, ties = "ordered")$y
}
axis_of_changes <- function(x) if (is.null(x$knots)) axis_before(x, x$breakpoints) else axis_at(x, x$knots)

plot_series <- function(x, column, limits, xlab, ylab, col, type = if (isTRUE(x$problem$pool)) "p" else "l", ...) {
  graphics::plot(axis_of(x), x$problem$y[, column], type = type, col = col, xlab = xlab, ylab = ylab, ...)
  if (NROW(limits)) {
    ends <- if (is.null(x$knots)) axis_before(x, limits[, -2]) else axis_at(x, c(x$changes$knot_lower, x$changes$knot_upper))
    ends <- matrix(ends, ncol = 2)
    edges <- graphics::grconvertY(0:1, "npc")
    shade <- grDevices::adjustcolor("firebrick", 0.15)
    graphics::rect(ends[, 1], edges[1], ends[, 2], edges[2], col = shade, border = NA)
  }
  draw_fit(x, column, col = "royalblue3", lwd = if (is.null(x$problem$x)) 2 else 1)
  graphics::abline(v = axis_of_changes(x), lty = 2, col = "firebrick")
  level <- x$ratios[x$ratios$term == "(Intercept)", ]
  if (NROW(level)) {
    graphics::mtext(paste("ratio", signif(level$ratio, 3)), at = axis_before(x, level$breakpoint), cex = 0.8, col = "firebrick")
  }
}

draw_fit <- function(x, j, ...) {
  fitted <- as.matrix(x$fitted.values)[, j]
  for (rows in split(x$used, findInterval(x$used - 1, if (is.null(x$knots)) x$breakpoints else Inf))) {
    # Rows that share a time are drawn by their mean.
    at <- as.double(axis_of(x)[rows])
    graphics::lines(unique(at), tapply(fitted[rows], match(at, at), mean), ...)
  }
}

lines.cpstats <- function(x, breaks = NULL, fitted = FALSE, lty = 2, ...) {
  x <- with_breaks(x, breaks)
  if (!isTRUE(fitted) && !isFALSE(fitted)) stop("fitted must be TRUE or FALSE.", call. = FALSE)
  if (fitted && along_columns(x$problem)) stop("fitted does not apply to changes along columns.", call. = FALSE)
  graphics::abline(v = axis_of_changes(x), lty = lty, ...)
  if (fitted) for (column in seq_len(ncol(x$problem$y))) draw_fit(x, column, ...)
  invisible(x)
}

lines.cpstats_confint <- function(x, at = NULL, col = 2, ...) {
  places <- attr(x, "places")
  if (is.null(at)) at <- graphics::grconvertY(0.02, "npc")
  if (nrow(x)) {
    graphics::abline(v = places[, 2], lty = 2)
    graphics::segments(places[, 1], at, places[, 3], at, col = col, ...)
    graphics::points(c(places[, -2]), rep_len(at, 2 * nrow(x)), pch = "|", col = col)
  }
  invisible(x)
}
