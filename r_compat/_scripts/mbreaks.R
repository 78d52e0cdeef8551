# Calls a function of mbreaks on y, the changing columns z and the fixed columns x. z has any intercept.
on_columns <- function(name, y, z, x, ...) {
  data <- data.frame(y = y, z = unname(z))
  changing <- names(data)[-1]
  if (!is.null(x)) data <- data.frame(data, x = unname(x))
  fixed <- if (!is.null(x)) setdiff(names(data)[-1], changing)
  getExportedValue("mbreaks", name)("y", changing, fixed, data = data, const = 0, ...)
}

dates <- function(y, z, x, count, h) {
  if (count == 0) {
    residuals <- stats::lm.fit(cbind(z, x), y)$residuals
    return(list(changepoints = numeric(), cost = sum(residuals^2), residuals = residuals))
  }
  # The standard errors that come with the dates are not used, and are simplest without a long-run variance.
  fit <- on_columns("dofix", y, z, x, fixn = count, eps1 = 0, h = h, robust = 0, prewhit = 0)
  list(
    changepoints = c(fit$date), cost = sum(fit$resid^2), residuals = c(fit$resid),
    call = shown("dofix", "y, z, x", fixn = count, eps1 = 0, h = h)
  )
}

tests <- function(y, z, x, m, eps1, robust) {
  robust <- as.integer(robust)
  found <- on_columns("doseqtests", y, z, x, m = max(m, 2), eps1 = eps1, robust = robust, prewhit = robust)
  list(
    statistics = c(found$supfl),
    call = shown("doseqtests", "y, z, x", m = max(m, 2), eps1 = eps1, robust = robust, prewhit = robust)
  )
}

defaults <- function(y, z, x) {
  by_default("dosequa(y, z, x)", {
    found <- on_columns("dosequa", y, z, x)
    if (found$nbreak > 0) c(found$date) else numeric()
  })
}
