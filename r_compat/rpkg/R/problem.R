# From a formula to matrices in time order. R reads the formula, so terms and contrasts are R's own.

read_problem <- function(formula, data, model, time, missing, options, stated) {
  if ("offset" %in% names(options)) stop("Write offset(...) in the formula, or give exposure.", call. = FALSE)
  pool <- stated$ties == "pool"
  rows <- in_time_order(data, time, pool)
  scope <- formula_scope(with_fixed(formula, stated), rows)
  environment(formula) <- scope
  frame <- model_frame(formula, rows$data, time, stated)
  y <- response_of(frame, is_binomial(stated$family))
  if (pool && is.null(time)) stop("ties = \"pool\" needs time, the column whose values repeat.", call. = FALSE)
  if (scope$.lagged && anyDuplicated(rows$times$values)) {
    stop("lag() is not defined where rows share a time. Make the lagged column first.", call. = FALSE)
  }
  sizes <- if (is.null(data)) stated$sizes else structure_of_rows(stated, rows$order)$sizes
  for (name in names(sizes)[lengths(sizes) != nrow(y)]) stop(name, " must have one number for each row.", call. = FALSE)
  sizes$offset <- as.vector(stats::model.offset(frame))
  sizes <- do.call(cbind, sizes)
  times <- times_of_frame(frame, rows$times)
  x <- stats::model.matrix(attr(frame, "terms"), frame)
  design <- list(
    terms = stats::delete.response(attr(frame, "terms")), contrasts = attr(x, "contrasts"),
    levels = stats::.getXlevels(attr(frame, "terms"), frame)
  )
  is_fixed <- fixed_columns(x, attr(frame, "terms"), stated$fixed)
  # Python has the changing columns first.
  x <- x[, order(is_fixed), drop = FALSE]
  given <- c(if (any(is_fixed)) "fixed", colnames(sizes), if (!is.null(stated$family)) "family", if (pool) "ties")
  if (!is.null(model)) model <- match.arg(model, c("mean", "regression", "covariance", "distribution", "fused"))
  if (length(given) && !is.null(model) && !model %in% c("mean", "regression")) {
    stop(given[1], " applies to a mean or a regression, and not to a ", model, " model.", call. = FALSE)
  }
  has_terms <- !all(given %in% c("weights", "ties"))
  if (identical(model, "mean") && has_terms && identical(colnames(x)[seq_len(sum(!is_fixed))], "(Intercept)")) model <- NULL
  if (identical(colnames(x), "(Intercept)") && !has_terms) x <- NULL
  if (is.null(model)) model <- if (is.null(x)) "mean" else "regression"
  if (model == "regression" && is.null(x)) x <- cbind("(Intercept)" = rep(1, nrow(y)))
  if (!is.null(x) && !model %in% c("regression", "fused")) {
    stop("A ", model, " model takes no regressors: write ~ 1 after the columns.", call. = FALSE)
  }
  # The first rows, which a lag leaves undefined, are not missing data.
  lost <- min(scope$.lagged, sum(cumsum(stats::complete.cases(y, x, sizes)) == 0))
  if (lost >= nrow(y)) stop("The lags leave no rows.", call. = FALSE)
  counts <- if (is_binomial(stated$family) && ncol(y) == 2) y
  if (!is.null(counts)) {
    y <- y[, 1, drop = FALSE] / rowSums(y)
    colnames(y) <- paste(colnames(y), "/ trials")
  }
  list(
    counts = counts, sizes = sizes, is_fixed = sort(is_fixed), family = stated$family, pool = pool,
    exposure = stated$given$exposure, formula = deparse1(formula), y = y, x = x,
    times = times$values, frequency = times$frequency, time = time, model = model,
    missing = missing, options = checked_options(options), lost = lost, design = design
  )
}

check_formula <- function(formula) {
  if (!inherits(formula, "formula") || length(formula) != 3) {
    stop("formula must read response ~ terms, such as y ~ 1 or y ~ x.", call. = FALSE)
  }
  if (grepl("\\bstats:::?lag\\(", deparse1(formula))) {
    stop("stats::lag moves a series' times and not its values. Write lag(y) for the previous row.", call. = FALSE)
  }
}

checked_options <- function(options) {
  if (length(options) && (is.null(names(options)) || !all(nzchar(names(options))))) {
    stop("Every option needs its name, as in method = \"pelt\".", call. = FALSE)
  }
  twice <- anyDuplicated(names(options))
  if (twice) stop("The option ", names(options)[twice], " is given twice.", call. = FALSE)
  plain <- function(value, name) {
    if (is.list(value)) return(lapply(value, plain, name))
    # reticulate would hand NA to Python as True.
    if (is.atomic(value) && anyNA(value)) stop(name, " cannot be NA.", call. = FALSE)
    if (inherits(value, "difftime")) return(sprintf("%.15gs", as.double(value, units = "secs")))
    if (is.factor(value)) as.character(value) else if (is.atomic(value)) as.vector(value) else value
  }
  stats::setNames(Map(plain, options, names(options)), names(options))
}

# The rows are sorted before any term is computed, so that lag(y) and cumsum(y) follow time.
in_time_order <- function(data, time, pool = FALSE) {
  times <- own_times(data)
  if (!is.null(data)) data <- as.data.frame(data)
  if (is.null(time)) return(list(data = data, times = times, order = seq_len(NROW(data))))
  if (!is.character(time) || length(time) != 1 || !time %in% names(data)) {
    stop("time must be the name of one column of data, as text.", call. = FALSE)
  }
  values <- check_times(data[[time]], paste0("The time column '", time, "'"), pool)
  sorted <- order(values)
  list(data = data[sorted, , drop = FALSE], times = list(values = values[sorted]), order = sorted)
}

# The variables of a formula that are not in `data` but have a value for each of its rows, cut to `rows`.
outside_variables <- function(formula, data, rows) {
  scope <- new.env(parent = environment(formula))
  if (identical(rows, seq_len(NROW(data)))) return(scope)
  for (name in setdiff(all.vars(formula), names(data))) {
    value <- get0(name, environment(formula))
    if (!is.function(value) && NROW(value) == nrow(data)) {
      scope[[name]] <- if (length(dim(value)) == 2) value[rows, , drop = FALSE] else value[rows]
    }
  }
  scope
}

# Where a formula is evaluated: the user's environment, with lag() and trend() unless the user has others.
formula_scope <- function(formula, rows) {
  scope <- outside_variables(formula, rows$data, rows$order)
  scope$.lagged <- 0
  found <- function(name) get0(name, environment(formula), mode = "function")
  if (is.null(found("lag")) || identical(found("lag"), stats::lag)) {
    scope$lag <- function(x, k = 1) {
      lagged <- previous_rows(x, k)
      scope$.lagged <- scope$.lagged + k
      lagged
    }
  }
  if (is.null(found("trend"))) {
    scope$.own_trend <- TRUE
    scope$trend <- function() {
      times <- rows$times
      if (is.null(times)) {
        response <- if (!"." %in% all.vars(formula[[2]])) eval(formula[[2]], rows$data, scope) else rows$data
        times <- own_times(response)
        if (is.null(times)) times <- list(values = seq_len(NROW(response)))
      }
      clock(times) - clock(times)[1]
    }
  }
  scope
}

# stats::lag changes only a series' times, which a model frame ignores: y ~ lag(y) would regress y on itself.
previous_rows <- function(x, k) {
  if (!is.numeric(k) || length(k) != 1 || !isTRUE(k >= 0 && k == round(k))) {
    stop("In a formula, lag(x, k) is the value k rows earlier, so k is a whole number, 0 or more: ",
         "write lag(y) for the previous row.", call. = FALSE)
  }
  from <- seq_len(NROW(x)) - k
  from[from < 1] <- NA
  values <- if (is.data.frame(x)) as.matrix(x) else unclass(x)
  shifted <- if (is.matrix(values)) values[from, , drop = FALSE] else values[from]
  attributes(shifted) <- attributes(if (is.data.frame(x)) values else x)
  shifted
}

# A dot, on either side, is every column that is not otherwise used. The time column counts as used.
model_frame <- function(formula, data, time, stated) {
  if ("." %in% all.vars(formula) && is.null(data)) stop("A dot in the formula needs data.", call. = FALSE)
  others <- data[setdiff(names(data), c(time, all.vars(stated$fixed), unlist(lapply(stated$given, all.vars))))]
  if ("." %in% all.vars(formula[[2]])) {
    left <- stats::terms(formula[-3], data = others[setdiff(names(others), all.vars(formula[[3]]))])
    formula[[2]] <- as.call(c(quote(data.frame), lapply(attr(left, "term.labels"), str2lang), check.names = FALSE))
    formula[[2]] <- as.call(list(numeric_matrix, formula[[2]]))
  } else if (is.call(formula[[2]]) && identical(formula[[2]][[1]], quote(`+`))) {
    # In Python a + b ~ 1 means two columns, and in R their sum.
    stop("Write cbind(a, b) for several columns, or for successes and failures, and I(a + b) for their sum.", call. = FALSE)
  }
  terms <- joined_terms(stats::terms(formula, data = others), stated$fixed)
  stats::model.frame(terms, data, na.action = stats::na.pass, drop.unused.levels = TRUE)
}

# The times of a model frame's rows: those `given` with the data, or else those of its series.
times_of_frame <- function(frame, given) {
  series <- Filter(function(v) inherits(v, "zoo") || !is.null(stats::tsp(v)), frame)
  spans <- lapply(series, function(v) if (inherits(v, "zoo")) clock(own_times(v)) else round(stats::tsp(v), 5))
  if (length(unique(spans)) > 1) {
    stop("The series cover different times. Align them first, with ts.intersect or merge.", call. = FALSE)
  }
  if (!is.null(given) && length(given$values) != nrow(frame)) {
    stop("The formula gives ", nrow(frame), " rows for ", length(given$values), " times. ",
         "For a difference, write I(y - lag(y)).", call. = FALSE)
  }
  found <- Filter(Negate(is.null), c(list(given), lapply(c(series, frame[1]), own_times)))
  if (length(found)) found[[1]] else list(values = seq_len(nrow(frame)))
}

numeric_matrix <- function(columns) {
  text <- names(columns)[!vapply(columns, function(v) is.numeric(v) || is.logical(v), NA)]
  if (length(text)) {
    stop("The column '", text[1], "' is not numeric. Leave it out, as in . - ", text[1], " ~ 1.", call. = FALSE)
  }
  as.matrix(columns)
}

response_of <- function(frame, binomial) {
  values <- frame[[1]]
  # As in glm, a factor's first level is failure.
  if (binomial && is.factor(values)) values <- values != levels(values)[1]
  if (!is.numeric(values) && !is.logical(values)) stop("The response must be numeric.", call. = FALSE)
  if (!length(values)) stop("The data have no rows.", call. = FALSE)
  names <- if (is.null(colnames(values))) character(NCOL(values)) else colnames(values)
  names[!nzchar(names)] <- if (NCOL(values) == 1) names(frame)[1] else paste0("y", which(!nzchar(names)))
  matrix(as.double(values), NROW(values), dimnames = list(rownames(frame), names))
}
