# The only file that talks to Python.

bridge <- function() {
  tryCatch(
    reticulate::import("r_compat._bridge", convert = FALSE),
    error = function(error) {
      stop(
        "The Python package cpstats could not be loaded. Install it with pip, then start R with the ",
        "environment variable RETICULATE_PYTHON set to that Python.\n", conditionMessage(error),
        call. = FALSE
      )
    }
  )
}

cpstats_available <- function() {
  !inherits(try(bridge(), silent = TRUE), "try-error")
}

# Returns a Python object. Python's warnings and refusals become R's.
python <- function(name, ...) {
  outcome <- bridge()$call(name, ...)
  for (text in reticulate::py_to_r(outcome$get("warnings"))) warning(text, call. = FALSE)
  refusal <- reticulate::py_to_r(outcome$get("error"))
  if (!is.null(refusal)) stop(refusal, call. = FALSE)
  outcome$get("value")
}

packed <- function(matrix) {
  if (!is.null(matrix)) list(bytes = writeBin(as.double(matrix), raw()), names = as.list(enc2utf8(colnames(matrix))))
}

packed_times <- function(times, rows) {
  counted <- counted_times(times)
  list(bytes = writeBin(counted$values[rows], raw()), unit = counted$unit, zone = counted$zone)
}

for_python <- function(problem) {
  rows <- seq(problem$lost + 1, nrow(problem$y))
  list(
    y = packed((if (is.null(problem$counts)) problem$y else problem$counts)[rows, , drop = FALSE]),
    x = packed(problem$x[rows, , drop = FALSE]), sizes = packed(problem$sizes[rows, , drop = FALSE]),
    is_fixed = as.list(problem$is_fixed), family = problem$family, formula = enc2utf8(c(problem$formula, "")[1]),
    time = problem[["time"]], known = if (!is.null(problem$known)) as.list(problem$known - problem$lost),
    times = packed_times(list(values = problem$times, frequency = problem$frequency), rows),
    model = problem$model, missing = problem$missing, options = problem$options
  )
}

# Python's result does not outlive the session. After readRDS, the same seed gives it again.
python_result <- function(object) {
  held <- object$python
  if (is.null(held$result) || reticulate::py_is_null_xptr(held$result)) {
    result <- suppressWarnings(python("fit", for_python(object$problem)))
    again <- numbers(reticulate::py_to_r(result$changepoints$tolist()))
    if (!identical(as.integer(again + object$offset), object$breakpoints)) {
      stop("This version of cpstats finds other changes than the saved fit. Fit the model again.", call. = FALSE)
    }
    held$result <- result
  }
  held$result
}

# An empty Python list arrives as list(), and a figure that does not exist as NaN.
numbers <- function(values) {
  values <- as.double(unlist(values))
  replace(values, is.nan(values), NA)
}
