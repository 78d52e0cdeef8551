# Fixed terms, weights, exposures, families, ties and known dates: from R's spelling to what Python takes.

# `weights` and `exposure` are expressions. As in lm, they are sought in the data, then beside the formula.
read_structure <- function(formula, data, fixed, weights, family, exposure, ties) {
  check_formula(formula)
  if (!is.null(fixed) && (!inherits(fixed, "formula") || length(fixed) != 2 || "." %in% all.vars(fixed))) {
    stop("fixed must be a one-sided formula that names its terms, such as ~ x + factor(month).", call. = FALSE)
  }
  if (!identical(ties, "raise") && !identical(ties, "pool")) stop("ties must be \"raise\" or \"pool\".", call. = FALSE)
  given <- list(weights = weights, exposure = exposure)
  columns <- if (!is.null(data)) as.data.frame(data)
  for (name in names(given)) {
    value <- eval(given[[name]], columns, environment(formula))
    if (is.character(value) && length(value) == 1) given[[name]] <- as.name(value)
  }
  sizes <- Filter(Negate(is.null), Map(size_values, given, names(given), list(columns), list(environment(formula))))
  list(fixed = fixed, sizes = sizes, given = given[names(sizes)], family = read_family(family), ties = ties)
}

size_values <- function(expression, name, columns, scope) {
  values <- eval(expression, columns, scope)
  if (is.null(values)) return(NULL)
  if (!is.numeric(values) || NCOL(values) != 1 || (!is.null(columns) && length(values) != nrow(columns))) {
    stop(name, " must have one number for each row.", call. = FALSE)
  }
  as.double(values)
}

# The structure of some of the rows.
structure_of_rows <- function(stated, rows) {
  stated$sizes <- lapply(stated$sizes, `[`, rows)
  stated
}

# A formula that has every variable of the model.
with_fixed <- function(formula, stated) {
  if (!is.null(stated$fixed)) formula[[3]] <- call("+", formula[[3]], stated$fixed[[2]])
  formula
}

# NULL for least squares, one of Python's names, or the parts of an R family.
read_family <- function(family) {
  if (is.null(family)) return(NULL)
  if (is.character(family) && length(family) == 1) {
    if (!family %in% c("gaussian", "Gamma", "inverse.gaussian", "quasipoisson", "quasibinomial")) return(family)
    family <- getExportedValue("stats", family)
  }
  if (is.function(family)) family <- family()
  if (!inherits(family, "family")) stop("family must be a family, such as poisson, or its name.", call. = FALSE)
  if (startsWith(family$family, "quasi")) {
    stop("In place of ", family$family, ", use poisson or binomial. The changes' p-values allow for overdispersion, ",
         "and so do the standard errors with cov_type = \"HC1\".", call. = FALSE)
  }
  if (family$family == "gaussian" && family$link == "identity") return(NULL)
  if (!startsWith(family$family, "Negative Binomial")) return(list(family = family$family, link = family$link))
  list(family = "negative.binomial", link = family$link, theta = 1 / (family$variance(1) - 1))
}

is_binomial <- function(family) identical(if (is.list(family)) family$family else family, "binomial")

has_one <- function(side) {
  if (is.call(side) && deparse1(side[[1]]) %in% c("+", "(")) any(vapply(as.list(side)[-1], has_one, NA)) else identical(side, 1)
}

# Each term by its variables, so that a:b and b:a are one.
term_keys <- function(terms) {
  factors <- attr(terms, "factors")
  if (length(factors)) apply(factors > 0, 2, function(used) paste(sort(rownames(factors)[used]), collapse = ":"))
}

# One set of terms for the changing and the fixed, so that their contrasts are chosen together.
joined_terms <- function(terms, fixed) {
  if (is.null(fixed)) return(terms)
  held <- stats::terms(fixed)
  both <- which(term_keys(held) %in% term_keys(terms))
  if (length(both)) {
    stop("'", labels(held)[both[1]], "' is both fixed and changing. Leave it out of one of them.", call. = FALSE)
  }
  parts <- function(terms) c(lapply(labels(terms), str2lang), as.list(attr(terms, "variables"))[attr(terms, "offset") + 1])
  formula <- stats::formula(terms)
  level <- as.double(attr(terms, "intercept") || has_one(fixed[[2]]))
  formula[[3]] <- Reduce(function(left, right) call("+", left, right), c(parts(terms), parts(held)), level)
  stats::terms(formula)
}

fixed_columns <- function(x, terms, fixed) {
  if (is.null(fixed)) return(logical(ncol(x)))
  held <- c(has_one(fixed[[2]]), term_keys(terms) %in% term_keys(stats::terms(fixed)))[attr(x, "assign") + 1]
  if (all(held)) stop("Every term is fixed, so nothing can change.", call. = FALSE)
  held
}

# The rows before each known change, from observation numbers or from the times at which segments start.
known_breakpoints <- function(breakpoints, first_after, times) {
  if (is.null(first_after)) {
    if (is.null(breakpoints)) return(NULL)
    inside <- is.numeric(breakpoints) && all(breakpoints %in% seq_len(length(times) - 1))
    if (!inside) stop("breakpoints must be observation numbers from 1 to ", length(times) - 1, ".", call. = FALSE)
    return(as.double(breakpoints))
  }
  if (!is.null(breakpoints)) stop("Give either breakpoints or first_after.", call. = FALSE)
  at <- tryCatch(suppressWarnings(as_times(first_after, times)), error = function(error) NA)
  if (anyNA(at)) stop("first_after must hold times like those of the data, such as ", format(times[2]), ".", call. = FALSE)
  # The times of a ts are rounded.
  slack <- 1e-6 * min(diff(unique(as.double(times))), Inf)
  counts <- findInterval(at - slack, as.double(times))
  outside <- counts == 0 | counts == length(times)
  if (any(outside)) {
    stop("first_after = ", format(first_after[outside][1]), " is outside the data. It must be after ", format(times[1]),
         ", and no later than ", format(times[length(times)]), ".", call. = FALSE)
  }
  as.double(counts)
}

as_times <- function(values, times) {
  if (is.factor(times)) return(match(as.character(values), levels(times)))
  if (!is.character(values) && !identical(oldClass(values), oldClass(times))) {
    if (!inherits(values, c("Date", "POSIXt")) || !is.object(times)) return(NA)
    values <- format(values)
  }
  if (!is.character(values)) return(as.double(values))
  as.double(switch(class(times)[1],
    Date = as.Date(values), POSIXct = as.POSIXct(values, tz = c(attr(times, "tzone"), "")[1]),
    yearmon = zoo::as.yearmon(values), yearqtr = zoo::as.yearqtr(values), NA
  ))
}
