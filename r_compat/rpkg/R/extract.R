# What can be taken from a fit. With `breaks`, each is that of the fit with that many changes.

nobs.cpstats <- function(object, ...) {
  refuse_others("nobs", ...)
  object$nobs
}

coef.cpstats <- function(object, breaks = NULL, type = "coefficients", ...) {
  refuse_others("coef", ...)
  part_of(with_breaks(object, breaks), match.arg(type, c("coefficients", "knots", "ratios")))
}

part_of <- function(object, name) {
  needs <- c(knots = "continuous = TRUE", ratios = "a family with the log or the logit link")
  if (is.null(object[[name]])) stop("This fit has no ", name, ", which need ", needs[[name]], ".", call. = FALSE)
  object[[name]]
}

fitted.cpstats <- function(object, breaks = NULL, ...) {
  refuse_others("fitted", ...)
  with_breaks(object, breaks)$fitted.values
}

residuals.cpstats <- function(object, breaks = NULL, ...) {
  refuse_others("residuals", ...)
  with_breaks(object, breaks)$residuals
}

# strucchange has a generic of this name. Whichever of the two is attached last serves both packages.
breakdates <- function(obj, format.times = FALSE, ...) UseMethod("breakdates")

breakdates_of_others <- function(obj, format.times = FALSE, ...) {
  if (!requireNamespace("strucchange", quietly = TRUE)) {
    stop("breakdates takes a result of detect_changes.", call. = FALSE)
  }
  strucchange::breakdates(obj, format.times = format.times, ...)
}

as_asked <- function(times, frequency, as_text) {
  if (!isTRUE(as_text) && !isFALSE(as_text)) stop("format.times must be TRUE or FALSE.", call. = FALSE)
  if (as_text) format_times(times, frequency) else times
}

breakdates.cpstats <- function(obj, format.times = FALSE, breaks = NULL, ...) {
  refuse_others("breakdates", ...)
  as_asked(with_breaks(obj, breaks)$breakdates, obj$frequency, format.times)
}

breakdates.cpstats_confint <- function(obj, format.times = FALSE, ...) {
  refuse_others("breakdates", ...)
  dates <- attr(obj, "dates")
  dates[] <- lapply(dates, as_asked, attr(obj, "frequency"), format.times)
  dates
}

breakpoints_of_fit <- function(obj, breaks = NULL, ...) {
  refuse_others("breakpoints", ...)
  with_breaks(obj, breaks)
}

confint.cpstats <- function(object, parm = "breakpoints", level = 0.95, breaks = NULL, ...) {
  refuse_others("confint", ...)
  parm <- match.arg(parm, c("breakpoints", "coefficients", "knots"))
  if (!is.numeric(level) || length(level) != 1 || !isTRUE(level > 0 && level < 1)) {
    stop("level must be one number between 0 and 1.", call. = FALSE)
  }
  if (object$model == "fused" && parm == "coefficients") {
    stop("The fused lasso's coefficients have no intervals.", call. = FALSE)
  }
  object <- with_breaks(object, breaks)
  percent <- paste(format(50 * (1 + c(-1, 1) * level), trim = TRUE, digits = 3), "%")
  ask <- function(name) matrix(numbers(reticulate::py_to_r(python(name, python_result(object), level))), ncol = 2)
  if (parm == "knots") {
    knots <- part_of(object, "knots")
    limits <- cbind(ask("knot_intervals"), knots)[, c(1, 3, 2), drop = FALSE]
    return(structure(limits, dimnames = list(seq_along(knots), c(percent[1], "knots", percent[2]))))
  }
  if (parm == "coefficients") {
    names <- outer(colnames(object$coefficients), rownames(object$coefficients), function(term, segment) {
      paste0(segment, ": ", term)
    })
    return(structure(ask("coefficient_intervals"), dimnames = list(c(names), percent)))
  }
  ends <- ask("intervals") + object$offset
  limits <- cbind(ends[, 1], object$breakpoints, ends[, 2])
  dimnames(limits) <- list(seq_len(nrow(limits)), c(percent[1], "breakpoints", percent[2]))
  dates <- lapply(stats::setNames(1:3, colnames(limits)), function(j) label_before(object, limits[, j]))
  structure(
    limits, dates = data.frame(dates, check.names = FALSE), frequency = object$frequency,
    places = matrix(axis_before(object, c(limits)), ncol = 3),
    class = c("cpstats_confint", "matrix", "array")
  )
}

print.cpstats_confint <- function(x, ...) {
  print(x[, , drop = FALSE], ...)
  invisible(x)
}

vcov.cpstats <- function(object, breaks = NULL, ...) {
  refuse_others("vcov", ...)
  if (object$model %in% c("fused", "distribution")) {
    stop("A ", object$model, " model has no standard errors.", call. = FALSE)
  }
  object <- with_breaks(object, breaks)
  terms <- colnames(object$coefficients)
  found <- reticulate::py_to_r(python("covariances", python_result(object)))
  square <- function(values) matrix(numbers(values), length(terms), dimnames = list(terms, terms))
  stats::setNames(lapply(found, square), rownames(object$coefficients))
}

logLik.cpstats <- function(object, breaks = NULL, ...) {
  refuse_others("logLik", ...)
  object <- with_breaks(object, breaks)
  if (is.na(object$likelihood[1])) stop("This ", object$model, " fit has no likelihood.", call. = FALSE)
  # R counts the noise variance as a parameter, and statsmodels does not.
  variances <- if (object$model == "covariance" || is_discrete(object)) 0 else ncol(object$problem$y)
  structure(object$likelihood[1], df = object$likelihood[2] + variances, nobs = object$nobs, class = "logLik")
}

is_discrete <- function(object) isTRUE(object$settings$family %in% c("poisson", "binomial", "negative-binomial"))

for_each_count <- function(object, breaks, criterion, others) {
  if (others) stop("Give either breaks or several fits.", call. = FALSE)
  vapply(stats::setNames(breaks, breaks), function(count) criterion(logLik.cpstats(object, count)), 0)
}

AIC.cpstats <- function(object, ..., k = 2, breaks = NULL) {
  if (is.null(breaks) && !"breaks" %in% names(match.call())) return(NextMethod())
  if (is.null(breaks)) return(stats::AIC(object, ..., k = k))
  for_each_count(object, breaks, function(value) stats::AIC(value, k = k), ...length())
}

BIC.cpstats <- function(object, ..., breaks = NULL) {
  if (is.null(breaks) && !"breaks" %in% names(match.call())) return(NextMethod())
  if (is.null(breaks)) return(stats::BIC(object, ...))
  for_each_count(object, breaks, stats::BIC, ...length())
}

predict.cpstats <- function(object, newdata = NULL, segment = NULL, breaks = NULL, type = "response", ...) {
  refuse_others("predict", ...)
  type <- match.arg(type, c("response", "link"))
  values <- predicted_means(with_breaks(object, breaks), newdata, segment)
  family <- object$problem$family
  if (type == "response" || is.null(family)) return(values)
  known <- !is.na(values)
  link <- stats::make.link(if (is.list(family)) family$link else object$settings$link)
  if (any(known)) values[known] <- link$linkfun(values[known])
  values
}

predicted_means <- function(object, newdata, segment) {
  problem <- object$problem
  if (!is.null(segment)) {
    if (object$model == "fused") stop("segment does not apply to the fused lasso.", call. = FALSE)
    count <- length(object$breakpoints) + 1
    if (!is.numeric(segment) || length(segment) != 1 || !segment %in% seq_len(count)) {
      stop("segment must be a whole number from 1 to ", count, ".", call. = FALSE)
    }
  }
  ask <- function(rows) reticulate::py_to_r(python("predict", python_result(object), rows, segment))
  if (is.null(newdata)) {
    return(if (is.null(segment)) object$fitted.values else drop(by_observation(ask(NULL), problem, object$used)))
  }
  rows <- new_rows(problem, newdata)
  known <- if (is.null(rows$x)) seq_along(rows$order) else which(stats::complete.cases(rows$x))
  names <- list(rownames(rows$data)[order(rows$order)], colnames(problem$y))
  found <- matrix(NA_real_, length(rows$order), ncol(problem$y), dimnames = names)
  if (length(known)) {
    asked <- list(x = packed(rows$x[known, , drop = FALSE]), times = packed_times(rows$times, known))
    found[rows$order[known], ] <- numbers(ask(asked))
  }
  if (ncol(found) == 1) stats::setNames(found[, 1], names[[1]]) else found
}

# New rows in time order, with their design. Without times of their own they follow the fitted rows.
new_rows <- function(problem, newdata) {
  has_time <- isTRUE(problem$time %in% colnames(as.data.frame(newdata)))
  rows <- in_time_order(newdata, if (has_time) problem$time, isTRUE(problem$pool))
  fitted <- list(values = problem$times, frequency = problem$frequency)
  terms <- problem$design$terms
  untimed <- is.null(rows$times) || counted_times(rows$times)$unit != counted_times(fitted)$unit
  if (untimed) {
    steps <- seq_along(rows$order)
    last <- problem$times[length(problem$times)]
    rows$times <- if (is.factor(last)) list(values = as.integer(last) + steps) else {
      list(values = last + steps * stats::median(diff(unique(as.double(problem$times)))), frequency = problem$frequency)
    }
  }
  scope <- new.env(parent = environment(terms))
  if (isTRUE(environment(terms)$.own_trend)) {
    scope$trend <- function() {
      if (untimed && !is.null(problem$time)) {
        stop("trend() needs the time column '", problem$time, "' in newdata, of the same type.", call. = FALSE)
      }
      clock(rows$times) - clock(fitted)[1]
    }
  }
  environment(terms) <- scope
  if (!is.null(problem$x)) {
    frame <- stats::model.frame(terms, rows$data, na.action = stats::na.pass, xlev = problem$design$levels)
    stats::.checkMFClasses(attr(terms, "dataClasses"), frame)
    rows$x <- stats::model.matrix(terms, frame, contrasts.arg = problem$design$contrasts)
    if (nrow(rows$x) != length(rows$order)) stop("newdata must hold the variables of the formula.", call. = FALSE)
    offset <- stats::model.offset(frame)
    if (!is.null(problem$exposure)) {
      exposure <- size_values(problem$exposure, "exposure in newdata", rows$data, scope)
      if (any(exposure < 0, na.rm = TRUE)) stop("exposure cannot be negative.", call. = FALSE)
      offset <- log(exposure) + if (is.null(offset)) 0 else offset
    }
    if (!is.null(offset)) rows$x <- cbind(rows$x, "(offset)" = as.vector(offset))
  }
  rows
}
