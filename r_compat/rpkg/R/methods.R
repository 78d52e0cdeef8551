most_terms <- 8

print_call <- function(x) cat("\nCall:\n", paste(deparse(x$call), collapse = "\n"), "\n\n", sep = "")

print_table <- function(table, digits) {
  for (name in intersect(c("p.value", "p.adjusted", "group.p.adjusted"), names(table))) {
    table[[name]] <- format.pval(table[[name]], digits = 2, eps = 1e-12)
  }
  # `digits` is for estimates, and must not round a time.
  if (!is.null(table$breakdate)) table$breakdate <- format_times(table$breakdate, NULL)
  print(table, digits = digits, row.names = FALSE)
}

print_heading <- function(x) {
  print_call(x)
  count <- length(x$breakpoints)
  cat(sprintf(
    "%s in %d observations (%s model, method \"%s\")\n",
    if (count == 0) "No change" else paste(count, ngettext(count, "change", "changes")), x$nobs,
    if (is.null(x$settings$family)) x$model else x$settings$family, x$method
  ))
}

print.cpstats <- function(x, ...) {
  refuse_others("print", ...)
  print_heading(x)
  if (length(x$breakpoints)) {
    cat("Breakpoints:", x$breakpoints, fill = TRUE)
    cat("Breakdates: ", format_times(x$breakdates, x$frequency), fill = TRUE)
    if (!is.null(x$knots)) cat("Knots:      ", format(x$knots, digits = 6), fill = TRUE)
    print_ratios(x, 3)
  }
  invisible(x)
}

print_ratios <- function(x, digits) {
  if (!NROW(x$ratios)) return(invisible())
  what <- if (x$settings$link == "logit") "Odds" else if (is_discrete(x)) "Rate" else "Mean"
  cat("\n", what, " ratios, after to before, with 95% limits given the dates (a slope's is for each unit):\n", sep = "")
  table <- utils::head(x$ratios, most_terms)
  table$breakdate <- format_times(table$breakdate, x$frequency)
  print_table(table, digits)
  if (nrow(x$ratios) > most_terms) cat("coef(fit, type = \"ratios\") has the other", nrow(x$ratios) - most_terms, "rows.\n")
}

summary.cpstats <- function(object, breaks = NULL, ...) {
  refuse_others("summary", ...)
  object <- with_breaks(object, breaks)
  changes <- object$changes
  limits <- stats::confint(object)
  changes$lower <- label_before(object, limits[, 1])
  changes$upper <- label_before(object, limits[, 3])
  changes <- changes[union(c("breakpoint", "breakdate", "lower", "upper"), names(changes))]
  if (object$model != "fused") {
    coefficients <- object$coefficients
  } else {
    segment <- findInterval(object$used - 1, object$breakpoints)
    coefficients <- matrix(tapply(object$profile, segment, mean), dimnames = list(segment_names(object), "mean"))
  }
  kept <- object[c("call", "model", "method", "breakpoints", "nobs", "frequency", "notes", "settings")]
  kept$ratios <- object$ratios
  if (!is.null(object$bend)) {
    kept$slopes <- cbind(slope = coefficients[, object$bend], std.error = object$std.errors[, object$bend])
    rownames(kept$slopes) <- rownames(coefficients)
  }
  extra <- list(changes = changes, coefficients = coefficients, shown = leading_terms(object, most_terms))
  structure(c(kept, extra), class = "summary.cpstats")
}

# The places of the terms that moved most, free of their units.
leading_terms <- function(object, count) {
  if (object$model == "fused") return(1)
  moved <- colSums(abs(object$shifts), na.rm = TRUE) * object$importance
  sort(utils::head(order(-moved), count))
}

print.summary.cpstats <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  refuse_others("print", ...)
  print_heading(x)
  if (nrow(x$changes)) {
    table <- x$changes
    for (name in intersect(c("breakdate", "lower", "upper"), names(table))) {
      table[[name]] <- format_times(table[[name]], x$frequency)
    }
    for (name in grep("^knot", names(table), value = TRUE)) table[[name]] <- format(table[[name]], digits = 6)
    if (!is.null(table$knot)) table[c("size", "kind")] <- NULL
    known <- x$method == "fixed"
    if (known || !is.null(table$knot)) table[c("lower", "upper", if (known) c("knot_lower", "knot_upper"))] <- NULL
    cat("\nEach change is dated by the last ", if (x$model == "fused") "place" else "observation", " before it",
        if (!known) ", with a 95% interval", ":\n", sep = "")
    print_table(table, digits)
    print_ratios(x, digits)
  }
  if (!is.null(x$slopes)) {
    cat("\nSlopes:\n")
    print(x$slopes, digits = digits)
  }
  total <- ncol(x$coefficients)
  cat(if (total > length(x$shown)) sprintf("\nCoefficients (the %d of %d that moved most):\n", length(x$shown), total)
      else "\nCoefficients:\n")
  print(x$coefficients[, x$shown, drop = FALSE], digits = digits)
  cat("\n")
  for (note in x$notes) writeLines(strwrap(note, initial = "- ", prefix = "  "))
  invisible(x)
}
