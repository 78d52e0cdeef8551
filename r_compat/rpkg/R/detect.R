detect_changes <- function(formula, data = NULL, model = NULL, time = NULL, missing = "drop", ...) {
  problem <- read_problem(formula, data, model, time, missing, list(...))
  result <- python("fit", for_python(problem))
  found <- reticulate::py_to_r(python("describe", result))
  breakpoints <- as.integer(numbers(found$changes$position))
  rows <- numbers(found$rows)
  terms <- unlist(found$terms)
  fitted <- matrix(NA_real_, nrow(problem$y), ncol(problem$y), dimnames = dimnames(problem$y))
  fitted[rows, ] <- numbers(found$fitted)

  # The changes lie along rows, or along a fused lasso's ordered columns.
  on_columns <- problem$model == "fused" && !is.null(problem$x)
  labels <- if (on_columns) terms[numbers(found$ordered)] else problem$times
  object <- list(
    call = match.call(), model = problem$model, method = found$method, breakpoints = breakpoints,
    fitted.values = drop(fitted), residuals = drop(problem$y - fitted), settings = found$settings,
    notes = as.character(unlist(found$notes)), labels = labels, frequency = if (!on_columns) problem$frequency,
    used = if (on_columns) seq_along(labels) else rows, nobs = length(rows), problem = problem,
    python = list2env(list(result = result), parent = emptyenv())
  )
  object$breakdates <- label_before(object, breakpoints)
  object$changes <- data.frame(breakpoint = breakpoints, breakdate = object$breakdates)
  if (!is.null(found$changes$statistic)) object$changes$statistic <- numbers(found$changes$statistic)
  if (!is.null(found$changes$pvalue)) object$changes$p.value <- numbers(found$changes$pvalue)

  if (problem$model == "fused") {
    names <- if (on_columns) terms else format_times(labels[rows], problem$frequency)
    object$coefficients <- stats::setNames(numbers(found$coefficients), names)
    object$profile <- if (on_columns) object$coefficients[numbers(found$ordered)] else object$coefficients
  } else {
    by_row <- function(values, names) matrix(numbers(values), length(names), length(terms), dimnames = list(names, terms))
    object$coefficients <- by_row(found$coefficients, segment_names(object))
    object$std.errors <- by_row(found$errors, segment_names(object))
    object$shifts <- by_row(found$shifts, format_times(object$breakdates, object$frequency))
    object$importance <- numbers(found$importance)
  }
  structure(object, class = "cpstats")
}

test_change <- function(formula, data = NULL, model = NULL, time = NULL, missing = "drop", ...) {
  problem <- read_problem(formula, data, model, time, missing, list(...))
  found <- reticulate::py_to_r(python("test", for_python(problem)))
  test <- list(
    statistic = c(statistic = found$statistic), p.value = found$pvalue, method = found$title,
    estimate = c(breakpoint = found$position), data.name = deparse1(formula)
  )
  structure(test, class = "htest")
}

# The label of the last row that was used, of the first `counts` rows.
label_before <- function(object, counts) {
  object$labels[object$used[pmax(findInterval(counts, object$used), 1)]]
}

segment_names <- function(object) {
  first <- object$labels[c(object$used[1], object$breakpoints + 1)]
  last <- label_before(object, c(object$breakpoints, length(object$labels)))
  paste(format_times(first, object$frequency), format_times(last, object$frequency), sep = " - ")
}
