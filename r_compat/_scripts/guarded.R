# Calls one function of a package's script. Whatever happens, R's random state is put back, nothing is
# printed, and the answer is a list of plain vectors. Matrices come back row by row.
guarded <- function(package, action, values) {
  state <- globalenv()$.Random.seed
  on.exit(
    if (is.null(state)) rm(list = intersect(".Random.seed", names(globalenv())), envir = globalenv())
    else assign(".Random.seed", state, envir = globalenv())
  )
  set.seed(1, kind = "Mersenne-Twister", normal.kind = "Inversion", sample.kind = "Rejection")
  heard <- character()
  remember <- function(warning) {
    heard <<- c(heard, conditionMessage(warning))
    invokeRestart("muffleWarning")
  }
  found <- tryCatch(
    {
      suppressMessages(loadNamespace(package))
      utils::capture.output(
        value <- suppressMessages(withCallingHandlers(do.call(action, values), warning = remember))
      )
      value
    },
    error = function(error) list(error = conditionMessage(error))
  )
  flat <- lapply(found, function(v) if (is.character(v)) v else as.double(if (is.matrix(v)) t(v) else v))
  c(flat, list(version = format(utils::packageVersion(package)), warnings = unique(heard)))
}

# The text of a call for the report, with its data by name and its options by value. It is never run.
shown <- function(name, data, ...) {
  options <- vapply(list(...), function(v) if (is.character(v)) dQuote(v, FALSE) else format(v, digits = 6), "")
  sprintf("%s(%s)", name, paste(c(data, paste(names(options), options, sep = " = ")[seq_along(options)]), collapse = ", "))
}

# The rows of each segment.
segment_rows <- function(changepoints, n) {
  unname(split(seq_len(n), findInterval(seq_len(n) - 1, changepoints)))
}

squares_about_means <- function(y, changepoints) {
  sum(vapply(segment_rows(changepoints, length(y)), function(rows) sum((y[rows] - mean(y[rows]))^2), 0))
}

# The change points of a call with no options, or the reason that it gives none.
by_default <- function(call, points) {
  tryCatch(
    list(changepoints = as.double(stats::na.omit(points)), call = call),
    error = function(error) list(failure = conditionMessage(error))
  )
}
