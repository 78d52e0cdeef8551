# From a formula to matrices in time order. R reads the formula, so terms and contrasts are R's own.

read_problem <- function(formula, data, model, time, missing, options) {
  if (!inherits(formula, "formula") || length(formula) != 3) {
    stop("formula must read response ~ terms, such as y ~ 1 or y ~ x.", call. = FALSE)
  }
  if (length(options) && (is.null(names(options)) || !all(nzchar(names(options))))) {
    stop("Every option needs its name, as in method = \"pelt\".", call. = FALSE)
  }
  times <- if (stats::is.ts(data)) data
  if (!is.null(data)) data <- as.data.frame(data)
  if (!is.null(time)) {
    if (!is.character(time) || length(time) != 1 || !time %in% names(data)) {
      stop("time must be the name of one column of data, as text.", call. = FALSE)
    }
    times <- check_times(data[[time]], time)
  }
  frame <- model_frame(formula, data, time)
  y <- response_of(frame)
  if (is.null(times) && stats::is.ts(frame[[1]])) times <- frame[[1]]
  x <- stats::model.matrix(attr(frame, "terms"), frame)
  if (identical(colnames(x), "(Intercept)")) x <- NULL
  if (is.null(model)) model <- if (is.null(x)) "mean" else "regression"
  model <- match.arg(model, c("mean", "regression", "covariance", "distribution", "fused"))
  if (model == "regression" && is.null(x)) x <- cbind("(Intercept)" = rep(1, nrow(y)))
  if (!is.null(x) && !model %in% c("regression", "fused")) {
    stop("A ", model, " model takes no regressors: write ~ 1 after the columns.", call. = FALSE)
  }
  frequency <- if (stats::is.ts(times)) stats::frequency(times)
  times <- if (is.null(times)) seq_len(nrow(y)) else if (is.null(frequency)) times else c(stats::time(times))
  sorted <- order(times)
  list(
    y = y[sorted, , drop = FALSE], x = if (!is.null(x)) x[sorted, , drop = FALSE], times = times[sorted],
    frequency = frequency, time = time, model = model, missing = missing, options = options
  )
}

check_times <- function(times, name) {
  if (is.character(times) || (is.factor(times) && !is.ordered(times))) {
    stop("The time column '", name, "' holds text. Convert it first, for example with as.Date.", call. = FALSE)
  }
  if (anyNA(times)) stop("The time column '", name, "' has missing values. Drop those rows.", call. = FALSE)
  if (anyDuplicated(times)) {
    stop(
      "The time column '", name, "' repeats ", format(times[anyDuplicated(times)]),
      ", so the rows have no order. Aggregate the repeats, or fit each series apart.", call. = FALSE
    )
  }
  times
}

# A dot, on either side, is every column that is not otherwise used. The time column counts as used.
model_frame <- function(formula, data, time) {
  if ("." %in% all.vars(formula) && is.null(data)) stop("A dot in the formula needs data.", call. = FALSE)
  others <- data[setdiff(names(data), time)]
  if ("." %in% all.vars(formula[[2]])) {
    left <- stats::terms(formula[-3], data = others[setdiff(names(others), all.vars(formula[[3]]))])
    formula[[2]] <- as.call(c(quote(data.frame), lapply(attr(left, "term.labels"), str2lang), check.names = FALSE))
    formula[[2]] <- as.call(list(numeric_matrix, formula[[2]]))
  } else if (is.call(formula[[2]]) && identical(formula[[2]][[1]], quote(`+`))) {
    # In Python a + b ~ 1 means two columns, and in R their sum.
    stop("Write cbind(a, b) ~ 1 for several columns, or I(a + b) ~ 1 for their sum.", call. = FALSE)
  }
  terms <- stats::terms(formula, data = others)
  if (!is.null(attr(terms, "offset"))) stop("offset() is not supported. Subtract it from the response.", call. = FALSE)
  frame <- stats::model.frame(terms, data, na.action = stats::na.pass, drop.unused.levels = TRUE)
  lagged <- unique(Filter(Negate(is.null), lapply(frame, stats::tsp)))
  if (length(lagged) > 1) {
    stop("The series cover different times, as after lag(). Align them with ts.intersect first.", call. = FALSE)
  }
  frame
}

numeric_matrix <- function(columns) {
  text <- names(columns)[!vapply(columns, function(v) is.numeric(v) || is.logical(v), NA)]
  if (length(text)) {
    stop("The column '", text[1], "' is not numeric. Leave it out, as in . - ", text[1], " ~ 1.", call. = FALSE)
  }
  as.matrix(columns)
}

response_of <- function(frame) {
  values <- frame[[1]]
  if (!is.numeric(values) && !is.logical(values)) stop("The response must be numeric.", call. = FALSE)
  if (!length(values)) stop("The data have no rows.", call. = FALSE)
  names <- if (is.null(colnames(values))) character(NCOL(values)) else colnames(values)
  names[!nzchar(names)] <- if (NCOL(values) == 1) names(frame)[1] else paste0("y", which(!nzchar(names)))
  matrix(as.double(values), NROW(values), dimnames = list(rownames(frame), names))
}

# Dates as R prints them; for a ts with seasons, 1973(10) as in strucchange.
format_times <- function(times, frequency) {
  if (is.null(frequency) || frequency <= 1 || frequency != round(frequency)) {
    return(if (is.character(times)) times else format(times, trim = TRUE, justify = "none"))
  }
  steps <- round(times * frequency)
  ifelse(is.na(steps), "NA", sprintf("%d(%d)", steps %/% frequency, steps %% frequency + 1))
}
