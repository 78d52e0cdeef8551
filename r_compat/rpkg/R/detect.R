detect_changes <- function(formula, data = NULL, model = NULL, time = NULL, missing = "drop", ..., fixed = NULL,
                           weights = NULL, family = NULL, exposure = NULL, ties = "raise", breakpoints = NULL,
                           first_after = NULL, by = NULL, adjust = "BH") {
  stated <- read_structure(formula, data, fixed, substitute(weights), family, substitute(exposure), ties)
  read <- function(formula, data, stated) {
    problem <- read_problem(formula, data, model, time, missing, list(...), stated)
    problem$known <- known_breakpoints(breakpoints, first_after, problem$times)
    if (!is.null(problem$known) && problem$model == "fused") {
      stop("breakpoints and first_after do not apply to the fused lasso.", call. = FALSE)
    }
    problem
  }
  if (!is.null(by)) return(fit_groups(formula, data, by, adjust, time, missing, read, stated, match.call()))
  if (!base::missing(adjust)) stop("adjust adjusts p-values across groups. Give by as well.", call. = FALSE)
  fit_problem(read(formula, data, stated), match.call())
}

test_change <- function(formula, data = NULL, model = NULL, time = NULL, missing = "drop", ..., fixed = NULL,
                        weights = NULL, family = NULL, exposure = NULL, ties = "raise") {
  if ("by" %in% names(list(...))) {
    stop("For a test of each group, with adjusted p-values, see detect_changes(by = ...)$groups.", call. = FALSE)
  }
  stated <- read_structure(formula, data, fixed, substitute(weights), family, substitute(exposure), ties)
  problem <- read_problem(formula, data, model, time, missing, list(...), stated)
  found <- reticulate::py_to_r(python("test", for_python(problem)))
  test <- list(
    statistic = c(statistic = found$statistic), p.value = found$pvalue, method = found$title,
    estimate = c(breakpoint = if (!is.null(found$position)) found$position + offset_of(problem)),
    data.name = deparse1(formula)
  )
  structure(test, class = "htest")
}

# The changes lie along rows, or along a fused lasso's ordered columns.
along_columns <- function(problem) problem$model == "fused" && !is.null(problem$x)

# What turns Python's positions into R's: Python never sees the rows that lags take away.
offset_of <- function(problem) if (along_columns(problem)) 0 else problem$lost

fit_problem <- function(problem, call) {
  result <- python("fit", for_python(problem))
  found <- reticulate::py_to_r(python("describe", result))
  rows <- numbers(found$rows) + problem$lost
  terms <- unlist(found$terms)
  fitted <- by_observation(found$fitted, problem, rows)

  on_columns <- along_columns(problem)
  labels <- if (on_columns) terms[numbers(found$ordered)] else problem$times
  columns <- lapply(found$changes, function(column) {
    as.vector(if (column$type == "character") unlist(column$values) else numbers(column$values), column$type)
  })
  offset <- offset_of(problem)
  object <- list(
    call = call, model = problem$model, method = found$method, breakpoints = as.integer(columns$position + offset),
    fitted.values = drop(fitted), residuals = drop(problem$y - fitted), settings = found$settings,
    notes = as.character(unlist(found$notes)), labels = labels, frequency = if (!on_columns) problem$frequency,
    used = if (on_columns) seq_along(labels) else rows, nobs = length(rows), problem = problem, offset = offset,
    likelihood = numbers(found$likelihood), python = list2env(list(result = result), parent = emptyenv())
  )
  for (name in names(found$components)) object[[name]] <- drop(by_observation(found$components[[name]], problem, rows))
  if (!is.null(found$outliers)) object$outliers <- problem$times[numbers(found$outliers) + problem$lost]
  object$breakdates <- label_before(object, object$breakpoints)
  object$changes <- data.frame(breakpoint = object$breakpoints, breakdate = object$breakdates)
  names(columns)[names(columns) == "pvalue"] <- "p.value"
  for (name in setdiff(union(intersect(c("statistic", "p.value"), names(columns)), names(columns)), "position")) {
    object$changes[[name]] <- columns[[name]]
  }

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
    object$bend <- found$bend
    object$knots <- object$changes$knot
    if (!is.null(found$ratios)) {
      values <- matrix(numbers(found$ratios$values), ncol = 3, dimnames = list(NULL, c("ratio", "lower", "upper")))
      changes <- object$changes[numbers(found$ratios$changes), c("breakpoint", "breakdate")]
      object$ratios <- data.frame(changes, term = terms[numbers(found$ratios$terms)], values, row.names = NULL)
    }
  }
  structure(object, class = "cpstats")
}

# A matrix like the response, with `values` in `rows` and NA in the others.
by_observation <- function(values, problem, rows) {
  full <- matrix(NA_real_, nrow(problem$y), ncol(problem$y), dimnames = dimnames(problem$y))
  full[rows, ] <- numbers(values)
  full
}

# The fit with this many changes. It is made once, with the options of `object` but those that set the count.
with_breaks <- function(object, breaks) {
  if (is.null(breaks)) return(object)
  if (!is.numeric(breaks) || length(breaks) != 1 || !isTRUE(breaks >= 0 && breaks == round(breaks))) {
    stop("breaks must be one whole number, 0 or more.", call. = FALSE)
  }
  if (breaks == length(object$breakpoints)) return(object)
  key <- paste("breaks", breaks)
  if (is.null(object$python[[key]])) {
    problem <- object$problem
    call <- object$call
    for (name in intersect(c("penalty", "max_changes", "alpha"), names(problem$options))) {
      problem$options[[name]] <- NULL
      if (name %in% names(call)) call[[name]] <- NULL
    }
    problem$known <- NULL
    call <- call[!names(call) %in% c("breakpoints", "first_after")]
    problem$options$n_changes <- call$n_changes <- breaks
    assign(key, fit_problem(problem, call), envir = object$python)
  }
  object$python[[key]]
}

# R's generics all take dots, in which a mistyped argument would vanish.
refuse_others <- function(.generic, ...) {
  if (!...length()) return(invisible())
  named <- setdiff(names(substitute(list(...))), "")
  known <- setdiff(names(formals(sys.function(sys.parent())))[-1], "...")
  stop(
    .generic, " does not take ", if (length(named)) paste0("'", named[1], "'") else "further arguments", " here.",
    if (length(known)) paste0(" It takes ", paste(known, collapse = ", "), "."), call. = FALSE
  )
}
