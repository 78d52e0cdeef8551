most_terms <- 8

nobs.cpstats <- function(object, ...) object$nobs

print_heading <- function(x) {
  cat("\nCall:\n", paste(deparse(x$call), collapse = "\n"), "\n\n", sep = "")
  count <- length(x$breakpoints)
  cat(sprintf(
    "%s in %d observations (%s model, method \"%s\")\n",
    if (count == 0) "No change" else paste(count, ngettext(count, "change", "changes")), x$nobs, x$model, x$method
  ))
}

print.cpstats <- function(x, ...) {
  print_heading(x)
  if (length(x$breakpoints)) {
    cat("Breakpoints:", x$breakpoints, fill = TRUE)
    cat("Breakdates: ", format_times(x$breakdates, x$frequency), fill = TRUE)
  }
  invisible(x)
}

confint.cpstats <- function(object, parm = "breakpoints", level = 0.95, ...) {
  parm <- match.arg(parm, c("breakpoints", "coefficients"))
  if (...length()) stop("confint takes only parm and level.", call. = FALSE)
  if (!is.numeric(level) || length(level) != 1 || !isTRUE(level > 0 && level < 1)) {
    stop("level must be one number between 0 and 1.", call. = FALSE)
  }
  if (object$model == "fused") stop("The fused lasso has no intervals.", call. = FALSE)
  percent <- paste(format(50 * (1 + c(-1, 1) * level), trim = TRUE, digits = 3), "%")
  ask <- function(name) matrix(numbers(reticulate::py_to_r(python(name, python_result(object), level))), ncol = 2)
  if (parm == "coefficients") {
    names <- outer(colnames(object$coefficients), rownames(object$coefficients), function(term, segment) {
      paste0(segment, ": ", term)
    })
    return(structure(ask("coefficient_intervals"), dimnames = list(c(names), percent)))
  }
  ends <- ask("intervals")
  limits <- cbind(ends[, 1], object$breakpoints, ends[, 2])
  structure(limits, dimnames = list(seq_len(nrow(limits)), c(percent[1], "breakpoints", percent[2])))
}

summary.cpstats <- function(object, ...) {
  changes <- object$changes
  if (object$model != "fused") {
    limits <- stats::confint(object)
    changes$lower <- label_before(object, limits[, 1])
    changes$upper <- label_before(object, limits[, 3])
    changes <- changes[c("breakpoint", "breakdate", "lower", "upper", "statistic", "p.value")]
    coefficients <- object$coefficients
  } else {
    segment <- findInterval(object$used - 1, object$breakpoints)
    coefficients <- matrix(tapply(object$profile, segment, mean), dimnames = list(segment_names(object), "mean"))
  }
  kept <- object[c("call", "model", "method", "breakpoints", "nobs", "frequency", "notes")]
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
  print_heading(x)
  if (nrow(x$changes)) {
    table <- x$changes
    for (name in intersect(c("breakdate", "lower", "upper"), names(table))) {
      table[[name]] <- format_times(table[[name]], x$frequency)
    }
    if (!is.null(table$p.value)) table$p.value <- format.pval(table$p.value, digits = 2, eps = 1e-12)
    cat("\nEach change is dated by the last ", if (is.null(table$lower)) "place before it:\n"
        else "observation before it, with a 95% interval:\n", sep = "")
    print(table, digits = digits, row.names = FALSE)
  }
  total <- ncol(x$coefficients)
  cat(if (total > length(x$shown)) sprintf("\nCoefficients (the %d of %d that moved most):\n", length(x$shown), total)
      else "\nCoefficients:\n")
  print(x$coefficients[, x$shown, drop = FALSE], digits = digits)
  cat("\n")
  for (note in x$notes) writeLines(strwrap(note, initial = "- ", prefix = "  "))
  invisible(x)
}
