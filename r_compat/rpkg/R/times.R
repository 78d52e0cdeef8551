# The times of rows: where they come from, how they print, and how Python gets them.

# The times that a series or a table carries with it, as a list of `values` and, for a ts, `frequency`.
own_times <- function(x) {
  if (inherits(x, "zoo")) {
    # After readRDS nothing has loaded the methods that know the index's class.
    loadNamespace(if (inherits(x, "xts")) "xts" else "zoo")
    values <- zoo::index(x)
    attr(values, "tclass") <- NULL
    if (inherits(values, "Date")) attr(values, "tzone") <- NULL
    return(list(values = check_times(values, "The series' index")))
  }
  if (stats::is.ts(x)) return(list(values = c(stats::time(x)), frequency = stats::frequency(x)))
  labels <- if (is.null(dim(x))) names(x) else rownames(x)
  if (length(labels) && all(grepl("^\\d{4}-\\d\\d-\\d\\d$", labels))) {
    days <- as.Date(labels, "%Y-%m-%d")
    if (!anyNA(days) && !is.unsorted(days, strictly = TRUE)) list(values = days)
  }
}

check_times <- function(times, what, pool = FALSE) {
  if (inherits(times, "POSIXlt")) times <- as.POSIXct(times)
  if (is.character(times) || (is.factor(times) && !is.ordered(times))) {
    stop(what, " holds text. Convert it first, for example with as.Date.", call. = FALSE)
  }
  if (anyNA(times)) stop(what, " has missing values. Drop those rows.", call. = FALSE)
  if (!pool && anyDuplicated(times)) {
    stop(
      what, " repeats ", format(times[anyDuplicated(times)]), ", so the rows have no order. ",
      "For several series give by = \"column\". For replicates or a panel, give time and ties = \"pool\".",
      call. = FALSE
    )
  }
  times
}

# Times as numbers in a unit that Python knows: "seconds" since 1970, months ("M"), quarters ("Q") or "plain".
counted_times <- function(times) {
  values <- times$values
  if (inherits(values, "Date")) return(list(unit = "seconds", values = 86400 * as.double(values)))
  if (inherits(values, "POSIXct")) {
    zone <- c(intersect(attr(values, "tzone")[1], OlsonNames()), "UTC")[1]
    return(list(unit = "seconds", values = as.double(values), zone = zone))
  }
  frequency <- if (inherits(values, "yearmon")) 12 else if (inherits(values, "yearqtr")) 4 else times$frequency
  values <- as.double(values)
  if (is.null(frequency) || frequency == 1) return(list(unit = "plain", values = values))
  if (!frequency %in% c(4, 12)) return(list(unit = "plain", values = round(values * frequency, 4)))
  list(unit = if (frequency == 12) "M" else "Q", values = floor((values - 1970) * frequency + 1e-4))
}

# What trend() counts: days for dates, steps for a ts, and else the times' own unit.
clock <- function(times) {
  counted <- counted_times(times)
  counted$values / if (counted$unit == "seconds") 86400 else 1
}

# Dates as R prints them; for a ts with seasons, 1973(10) as in strucchange.
format_times <- function(times, frequency) {
  if (!length(times)) return(character())
  if (is.null(frequency) || frequency <= 1 || frequency != round(frequency)) {
    return(if (is.numeric(times) && !is.object(times)) format(times, trim = TRUE) else trimws(format(times)))
  }
  steps <- round(times * frequency)
  ifelse(is.na(steps), "NA", sprintf("%d(%d)", steps %/% frequency, steps %% frequency + 1))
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
