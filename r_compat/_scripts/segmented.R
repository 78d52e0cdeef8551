# The fit of y on a line in t and the fixed columns. segmented evaluates the call again, so it holds its data.
line_fit <- function(y, t, weights, offset, fixed = NULL, family = NULL, link = NULL, theta = NULL) {
  data <- data.frame(y = y, t = t, w = weights, o = offset)
  if (!is.null(fixed)) {
    # Dependent columns add nothing to the fit, and segmented cannot take them.
    factored <- qr(cbind(1, t, fixed))
    kept <- setdiff(factored$pivot[seq_len(factored$rank)], 1:2) - 2
    data[paste0("z", kept)] <- fixed[, kept]
  }
  formula <- stats::reformulate(c("t", names(data)[-(1:4)]), "y", env = asNamespace("stats"))
  if (is.null(family)) {
    data$y <- y - offset
    return(eval(bquote(stats::lm(.(formula), .(data), weights = w))))
  }
  object <- if (is.null(theta)) do.call(getExportedValue("stats", family), list(link = link)) else {
    do.call(MASS::negative.binomial, list(theta, link))
  }
  eval(bquote(stats::glm(.(formula), .(object), .(data), weights = w, offset = o, epsilon = 1e-12, maxit = 100)))
}

# segmented looks for the functions of stats in its caller's scope.
add_knots <- function(line, ...) {
  do.call(segmented::segmented, list(line, seg.Z = ~t, ...), envir = new.env(parent = asNamespace("stats")))
}

line_call <- function(fit) {
  if (!inherits(fit, "glm")) return("lm(y ~ t + fixed, weights = w)")
  sprintf("glm(y ~ t + fixed, %s(\"%s\"), weights = w, offset = o)", fit$family$family, fit$family$link)
}

knots <- function(psi, ...) {
  line <- line_fit(...)
  failure <- "it dropped a knot"
  attempt <- function(...) {
    tryCatch(suppressWarnings(add_knots(line, ...)), error = function(error) failure <<- conditionMessage(error))
  }
  runs <- list(attempt(npsi = length(psi)), attempt(psi = psi, control = segmented::seg.control(n.boot = 0)))
  whole <- vapply(runs, function(run) inherits(run, "segmented") && NROW(run$psi) == length(psi), NA)
  unaided <- if (whole[1]) runs[[1]]$psi[, "Est."] else psi * NA
  runs <- runs[whole]
  if (!length(runs)) stop(failure)
  # segmented's own deviance is that of its working model, whose lines need not quite meet.
  at <- function(knots) {
    values <- list(...)
    values$fixed <- cbind(outer(values$t, knots, function(t, knot) pmax(t - knot, 0)), values$fixed)
    do.call(line_fit, values)
  }
  deviances <- vapply(runs, function(run) stats::deviance(at(run$psi[, "Est."])), 0)
  best <- runs[[which.min(deviances)]]
  slopes <- segmented::slope(best, digits = 15)$t
  list(
    psi = best$psi[, "Est."], psi_errors = best$psi[, "St.Err"], slopes = slopes[, 1], slope_errors = slopes[, 2],
    unaided = unaided, deviance = min(deviances), null = stats::deviance(line),
    dispersion = sum(stats::residuals(best, "pearson")^2) / best$df.residual,
    slopes_at_psi = cumsum(stats::coef(at(psi))[1 + seq_len(length(psi) + 1)]),
    call = shown("segmented", c(line_call(line), "seg.Z = ~t"), npsi = length(psi))
  )
}

defaults <- function(t, ...) {
  by_default("segmented(fit, seg.Z = ~t)", {
    found <- add_knots(line_fit(t = t, ...))
    if (is.null(found$psi)) numeric() else findInterval(found$psi[, "Est."], t)
  })
}
