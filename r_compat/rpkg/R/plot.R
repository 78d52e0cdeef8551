most_series <- 4

plot.cpstats <- function(x, columns = NULL, xlab = NULL, ylab = NULL, ...) {
  if (x$model == "fused" && !is.null(x$problem$x)) {
    graphics::plot(
      x$used, x$profile, type = "s", xaxt = "n", xlab = if (is.null(xlab)) "" else xlab,
      ylab = if (is.null(ylab)) "coefficient" else ylab, ...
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
  if (is.null(xlab)) xlab <- c(x$problem$time, if (is.null(x$frequency)) "Index" else "Time")[1]
  if (length(columns) > 1) {
    before <- graphics::par(mfrow = c(length(columns), 1), mar = c(4, 4, 1, 1))
    on.exit(graphics::par(before))
  }
  limits <- if (x$model != "fused") stats::confint(x)
  for (j in columns) plot_series(x, j, limits, xlab, if (is.null(ylab)) colnames(y)[j] else ylab, ...)
  invisible(x)
}

plot_series <- function(x, column, limits, xlab, ylab, type = "l", col = "grey45", ...) {
  times <- if (is.factor(x$labels)) seq_along(x$labels) else x$labels
  graphics::plot(times, x$problem$y[, column], type = type, col = col, xlab = xlab, ylab = ylab, ...)
  at <- function(counts) label_before(list(labels = times, used = x$used), counts)
  if (NROW(limits)) {
    edges <- graphics::grconvertY(0:1, "npc")
    shade <- grDevices::adjustcolor("firebrick", 0.15)
    graphics::rect(at(limits[, 1]), edges[1], at(limits[, 3]), edges[2], col = shade, border = NA)
  }
  fitted <- as.matrix(x$fitted.values)[, column]
  for (rows in split(x$used, findInterval(x$used - 1, x$breakpoints))) {
    graphics::lines(times[rows], fitted[rows], col = "royalblue3", lwd = if (is.null(x$problem$x)) 2 else 1)
  }
  graphics::abline(v = at(x$breakpoints), lty = 2, col = "firebrick")
}
