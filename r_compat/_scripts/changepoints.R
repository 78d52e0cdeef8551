search_mean <- function(y, gamma, delta) {
  points <- changepoints::DP.univar(y, gamma = gamma, delta = delta)$cpt
  list(
    changepoints = points, cost = squares_about_means(y, points),
    call = shown("DP.univar", "y", gamma = gamma, delta = delta)
  )
}

refine_mean <- function(y, changepoints) {
  list(
    changepoints = changepoints::local.refine.univar(changepoints, y),
    call = shown("local.refine.univar", "cpt, y")
  )
}

search_regression <- function(y, x, gamma, lambda, delta) {
  list(
    changepoints = changepoints::DP.regression(y, x, gamma = gamma, lambda = lambda, delta = delta, eps = 1e-5)$cpt,
    call = shown("DP.regression", "y, x", gamma = gamma, lambda = lambda, delta = delta, eps = 1e-5)
  )
}

refine_regression <- function(y, x, changepoints, zeta) {
  list(
    changepoints = changepoints::local.refine.regression(changepoints, y, x, zeta = zeta),
    call = shown("local.refine.regression", "cpt, y, x", zeta = zeta)
  )
}
