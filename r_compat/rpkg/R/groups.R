# One fit for each group of a long table, with p-values adjusted across the groups.

adjustments <- c(BH = "BH", BY = "BY", holm = "holm", bonferroni = "bonferroni", fdr = "BH", fdr_bh = "BH", fdr_by = "BY")
most_groups <- 10

fit_groups <- function(formula, data, by, adjust, time, missing, read, stated, call) {
  if (!is.character(adjust) || length(adjust) != 1 || !adjust %in% names(adjustments)) {
    stop("adjust must be \"BH\", \"BY\", \"holm\" or \"bonferroni\".", call. = FALSE)
  }
  if (!is.data.frame(data) || !is.character(by) || !length(by) || !all(by %in% names(data)) || anyDuplicated(by)) {
    stop("by must name one or more columns of data, a data frame, as text.", call. = FALSE)
  }
  if (any(by %in% time)) stop("'", time, "' cannot be both by and time.", call. = FALSE)
  data <- as.data.frame(data)
  rows <- rows_of_groups(data[by], identical(missing, "raise"))
  keys <- data[vapply(rows, `[`, 0L, 1), by, drop = FALSE]
  rownames(keys) <- NULL
  names(rows) <- make.unique(do.call(paste, c(unname(keys), sep = ", ")))
  # A dot must not take in the groups' names.
  kept <- setdiff(names(data), setdiff(by, all.vars(with_fixed(formula, stated))))
  outcomes <- lapply(rows, function(at) {
    environment(formula) <- outside_variables(with_fixed(formula, stated), data, at)
    fit_group(function() read(formula, data[at, kept, drop = FALSE], structure_of_rows(stated, at)), call)
  })
  part <- function(name, empty) {
    vapply(outcomes, function(outcome) c(outcome[[name]], empty)[1], empty, USE.NAMES = FALSE)
  }
  figures <- data.frame(
    nobs = part("nobs", NA_integer_), n_changes = part("n_changes", NA_integer_),
    statistic = part("statistic", NA_real_), p.value = part("p.value", NA_real_), p.adjusted = NA_real_,
    error = part("error", ""), warnings = part("warnings", "")
  )
  figures$p.adjusted <- stats::p.adjust(figures$p.value, adjustments[[adjust]])
  pass_on(figures, names(rows))
  fitted <- which(!nzchar(figures$error))
  results <- lapply(outcomes[fitted], `[[`, "fit")
  changes <- do.call(rbind, unname(lapply(results, `[[`, "changes")))
  owner <- rep(fitted, figures$n_changes[fitted])
  changes$group.p.adjusted <- figures$p.adjusted[owner]
  clash <- names(keys) %in% c(names(figures), names(changes))
  names(keys)[clash] <- paste0("group.", names(keys)[clash])
  changes <- cbind(keys[owner, , drop = FALSE], changes)
  rownames(changes) <- NULL
  object <- list(
    call = call, groups = cbind(keys, figures), changes = changes, results = results, adjust = adjustments[[adjust]]
  )
  structure(object, class = "cpstats_groups")
}

rows_of_groups <- function(keys, strict) {
  named <- which(stats::complete.cases(keys))
  if (length(named) < nrow(keys)) {
    text <- paste(nrow(keys) - length(named), "rows have a missing value in by")
    if (strict) stop(text, ".", call. = FALSE) else warning(text, ", and were dropped.", call. = FALSE)
  }
  if (!length(named)) stop("The data have no rows.", call. = FALSE)
  named <- named[do.call(order, unname(keys[named, , drop = FALSE]))]
  unname(split(named, cumsum(!duplicated(keys[named, , drop = FALSE]))))
}

# A group's fit and its test of any change. Its error and warnings are kept as text.
fit_group <- function(read, call) {
  heard <- character()
  attempt <- function() {
    problem <- read()
    fit <- fit_problem(problem, call)
    found <- list(fit = fit, nobs = fit$nobs, n_changes = length(fit$breakpoints))
    problem$options <- problem$options[intersect(c("seed", "continuous"), names(problem$options))]
    test <- tryCatch(reticulate::py_to_r(python("test", for_python(problem))), error = function(error) {
      warning("There is no p-value: ", conditionMessage(error), call. = FALSE)
      list()
    })
    c(found, statistic = test$statistic, p.value = test$pvalue)
  }
  outcome <- withCallingHandlers(
    tryCatch(attempt(), error = function(error) list(error = conditionMessage(error))),
    warning = function(warning) {
      heard <<- union(heard, conditionMessage(warning))
      invokeRestart("muffleWarning")
    }
  )
  c(outcome, warnings = paste(heard, collapse = " "))
}

pass_on <- function(figures, names) {
  if (all(nzchar(figures$error))) {
    start <- if (length(unique(figures$error)) > 1) paste0("Every group failed. In group ", names[1], ": ")
    stop(start, figures$error[1], call. = FALSE)
  }
  for (column in c("warnings", "error")) {
    at <- which(nzchar(figures[[column]]))
    if (length(at)) {
      warning(
        length(at), " of ", length(names), " groups ", if (column == "error") "failed" else "gave warnings",
        " (see $groups$", column, "). In group ", names[at[1]], ": ", figures[[column]][at[1]], call. = FALSE
      )
    }
  }
}

print.cpstats_groups <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  refuse_others("print", ...)
  print_call(x)
  count <- nrow(x$changes)
  cat(sprintf(
    "%d %s in %d of %d groups. P-values are adjusted by \"%s\".\n\n", count, ngettext(count, "change", "changes"),
    sum(x$groups$n_changes > 0, na.rm = TRUE), nrow(x$groups), x$adjust
  ))
  table <- x$groups[utils::head(order(x$groups$p.value), most_groups), setdiff(names(x$groups), c("error", "warnings"))]
  print_table(table, digits)
  if (nrow(x$groups) > nrow(table)) cat("$groups has the other", nrow(x$groups) - nrow(table), "groups.\n")
  failed <- sum(nzchar(x$groups$error))
  if (failed) cat(failed, ngettext(failed, "group", "groups"), "failed: see $groups$error.\n")
  if (count) {
    cat("\nEach change is dated by the last observation before it:\n")
    print_table(utils::head(x$changes[order(x$changes$group.p.adjusted), ], most_groups), digits)
    if (count > most_groups) cat("$changes has the other", count - most_groups, "changes.\n")
  }
  invisible(x)
}

plot.cpstats_groups <- function(x, groups = NULL, ...) {
  if (is.null(groups)) {
    strongest <- order(x$groups$p.value[!nzchar(x$groups$error)])
    groups <- names(x$results)[sort(utils::head(strongest, most_series))]
  }
  if (!length(groups) || !all(groups %in% names(x$results))) {
    stop("groups must be names of groups that were fitted, as in names(x$results).", call. = FALSE)
  }
  before <- graphics::par(mfrow = c(length(groups), 1), mar = c(4, 4, 2, 1))
  on.exit(graphics::par(before))
  draw <- function(name, main = name, ...) plot(x$results[[name]], main = main, ...)
  for (name in as.character(groups)) draw(name, ...)
  invisible(x)
}

# Each of these gives a list, with what the generic gives for each group.
summary.cpstats_groups <- function(object, ...) lapply(object$results, summary, ...)
coef.cpstats_groups <- function(object, ...) lapply(object$results, stats::coef, ...)
fitted.cpstats_groups <- function(object, ...) lapply(object$results, stats::fitted, ...)
residuals.cpstats_groups <- function(object, ...) lapply(object$results, stats::residuals, ...)
vcov.cpstats_groups <- function(object, ...) lapply(object$results, stats::vcov, ...)

confint.cpstats_groups <- function(object, parm = "breakpoints", level = 0.95, ...) {
  lapply(object$results, stats::confint, parm, level, ...)
}

breakdates.cpstats_groups <- function(obj, format.times = FALSE, ...) {
  lapply(obj$results, breakdates, format.times, ...)
}
