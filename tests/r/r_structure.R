# Fixed terms, weights, families, ties, knots and known dates, against lm and glm. Sourced by r_package.R.
set.seed(2)
n <- 120
ward <- data.frame(day = as.Date("2024-01-01") + 1:n, t = 1:n, x = rnorm(n), g = gl(3, 1, n), w = runif(n, 1, 4), late = 1:n > 70)
ward$y <- with(ward, 3 * late + x + as.integer(g) + rnorm(n) / sqrt(w))
ward$cases <- with(ward, rpois(n, w * exp(2 + 0.2 * x - 0.7 * late)))
ward$hits <- with(ward, rbinom(n, 30, plogis(x / 2 - late)))
mixed <- ward[sample(n), ]
one <- function(...) suppressWarnings(detect_changes(..., time = "day", method = "sn", n_changes = 1))
close <- function(a, b) stopifnot(isTRUE(all.equal(a, b, check.attributes = FALSE, tolerance = 1e-5)))

# Weights follow their rows, whether they are a column, an expression, a name or a vector.
direct <- lm(y ~ late + x + g, ward, weights = w)
apart <- mixed$w
fits <- list(
  one(y ~ 1, mixed, fixed = ~ x + g, weights = w), one(y ~ 1, mixed, fixed = ~ x + g, weights = 2 * w),
  one(y ~ 1, mixed, fixed = ~ x + g, weights = "w"), one(y ~ 1, mixed, fixed = ~ x + g, weights = apart)
)
for (held in fits) {
  close(coef(held)[1, ], coef(direct)[-2])
  close(vcov(held)[[1]], vcov(direct)[-2, -2])
  close(c(logLik(held)), c(logLik(direct)))
  close(predict(held, ward[100:102, ]), fitted(direct)[100:102])
}
same(colnames(coef(held)), c("(Intercept)", "x", "g2", "g3"))
close(coef(one(y ~ 1, ward, weights = w))[1], weighted.mean(ward$y[1:70], ward$w[1:70]))
close(vcov(one(y ~ x, ward, weights = w))[[2]], vcov(lm(y ~ x, ward[71:n, ], weights = w)))
same(colnames(coef(one(y ~ ., ward[c("day", "y", "x", "w", "g")], fixed = ~g, weights = w))), c("(Intercept)", "x", "g2", "g3"))
slope <- detect_changes(y ~ x, ward, fixed = ~ 1 + late, breakpoints = 40)
close(fitted(slope), fitted(lm(y ~ late + x * I(t > 40) - I(t > 40), ward)))
close(fitted(one(y ~ offset(x), ward)), fitted(lm(y ~ late + offset(x), ward)))
same(one(y ~ 1, ward, fixed = ~ x + g, model = "mean")$breakpoints, 70)
sequential <- detect_changes(y ~ 1, ward, fixed = ~ x + g, method = "bai-perron")
prints(summary(sequential), "supF(2 | 1)")
same(test_change(y ~ 1, ward, fixed = ~ x + g, weights = w, method = "supf", robust = TRUE)$estimate, 70)

# Families, in each of R's spellings.
direct <- glm(cases ~ late + x + offset(log(w)), poisson, ward)
fits <- list(
  one(cases ~ 1, mixed, fixed = ~x, family = poisson, exposure = w),
  one(cases ~ offset(log(w)), mixed, fixed = ~x, family = "poisson"),
  detect_changes(cases ~ 1, mixed, time = "day", fixed = ~x, family = poisson(), exposure = w, first_after = "2024-03-12")
)
for (rate in fits) {
  close(fitted(rate), fitted(direct))
  close(coef(rate, type = "ratios")$ratio, exp(coef(direct)[[2]]))
  close(predict(rate, ward[c(90, 80), ], type = "link"), predict(direct, ward[c(90, 80), ]))
  stopifnot(max(abs(vcov(rate)[[1]] / vcov(direct)[-2, -2] - 1)) < 1e-3)
  prints(rate, "Rate ratios")
  prints(summary(rate), "poisson model")
  plot(rate)
}
close(AIC(rate), AIC(direct))
same(nrow(coef(rate, breaks = 0)), 1)
saveRDS(rate, file.path(folder, "rate.rds"))
close(vcov(readRDS(file.path(folder, "rate.rds"))), vcov(rate))
for (family in list(binomial, binomial("probit"), binomial("cloglog"))) {
  direct <- glm(cbind(hits, 30 - hits) ~ late * x, family, ward, epsilon = 1e-12)
  odds <- detect_changes(cbind(hits, 30 - hits) ~ x, ward, family = family, breakpoints = 70)
  close(residuals(odds), residuals(direct, "response"))
  close(coef(detect_changes(hits / 30 ~ x, ward, family = family, weights = rep(30, n), breakpoints = 70)), coef(odds))
}
prints(one(factor(hits > 12) ~ 1, ward, family = binomial), "Odds ratios")
for (family in list(Gamma(), Gamma("log"), MASS::negative.binomial(3))) {
  direct <- glm(cases + 1 ~ late + x, family, ward, epsilon = 1e-12)
  close(fitted(detect_changes(I(cases + 1) ~ 1, ward, fixed = ~x, family = family, breakpoints = 70)), fitted(direct))
}
same(coef(one(y ~ x, ward, family = gaussian)), coef(one(y ~ x, ward)))

# A panel's rows of one time stay together.
firms <- expand.grid(firm = letters[1:6], year = 1981:2020)
firms$x <- rnorm(240)
firms$y <- with(firms, as.integer(firm) + x * (1 + 3 * (year > 2004)) + rnorm(240))
common <- detect_changes(y ~ x, firms[sample(240), ], time = "year", ties = "pool", fixed = ~firm)
same(c(common$breakpoints, breakdates(common)), c(144, 2004))
close(predict(common, firms[235:240, ]), fitted(lm(y ~ x * I(year > 2004) + firm, firms))[235:240])
clustered <- detect_changes(y ~ x, firms, time = "year", ties = "pool", breakpoints = 144, cov_type = "HC0")
close(vcov(clustered)[[1]], sandwich::vcovCL(lm(y ~ x, firms[1:144, ]), firms$year[1:144], type = "HC0", cadjust = FALSE))
prints(summary(common), "2005 - 2020")
plot(common)

# Lines that meet.
ward$v <- with(ward, 0.1 * t - 0.3 * pmax(t - 50.5, 0) + rnorm(n, sd = 0.3))
bend <- detect_changes(v ~ t, ward, time = "t", continuous = TRUE)
knot <- coef(bend, type = "knots")
direct <- lm(v ~ t + pmax(t - knot, 0), ward)
limits <- confint(bend, "knots")
stopifnot(abs(knot - 50.5) < 1.5, limits[1] < knot, knot < limits[3])
close(coef(bend)[, "t"], cumsum(coef(direct)[2:3]))
close(predict(bend, data.frame(t = c(130, 3))), predict(direct, data.frame(t = c(130, 3))))
close(diag(vcov(bend)[[2]]), bend$std.errors[2, ]^2)
prints(bend, "Knots:")
prints(summary(bend), "Slopes:")
plot(bend)
lines(bend, fitted = TRUE)
dated <- detect_changes(v ~ trend(), ward, time = "day", continuous = TRUE, first_after = ward$day[51])
close(fitted(dated), fitted(lm(v ~ t + pmax(t - 50, 0), ward)))
prints(summary(dated), "Slopes:")
plot(dated)
stopifnot(test_change(v ~ t, ward, time = "t", continuous = TRUE)$p.value < 0.01)
same(detect_changes(UKDriverDeaths ~ 1, first_after = 1983 + 1 / 12)$breakpoints, 169)

# Each group gets its own rows of the weights.
both <- rbind(transform(ward, site = "a"), transform(ward, site = "b", w = rev(w)))[sample(2 * n), ]
apart <- both$w
wards <- one(y ~ 1, both, fixed = ~x, weights = apart, by = "site")
close(coef(wards)$a, coef(one(y ~ 1, ward, fixed = ~x, weights = w)))

fails(one(y ~ x:g, ward, fixed = ~ g:x), "both fixed and changing")
fails(one(y ~ 1, ward, fixed = "x"), "one-sided formula")
fails(one(y ~ 1, ward, fixed = ~1), "nothing can change")
fails(one(y ~ 1, ward, weights = 1:3), "one number for each row")
fails(one(y ~ 1, ward, weights = x), "cannot be negative")
fails(one(y ~ 1, ward, weights = w, model = "covariance"), "weights applies")
fails(one(cases ~ 1, ward, exposure = w), "needs a family")
fails(one(cases ~ 1, ward, family = quasipoisson), "use poisson")
fails(one(cases ~ 1, ward, family = "poison"), "Did you mean")
fails(one(hits ~ 1, ward, family = binomial), "cbind(successes, failures)")
fails(one(y ~ 1, ward, breakpoints = 70), "nothing is searched")
fails(one(y ~ x, ward, h = 0.15), "min_size")
fails(detect_changes(y ~ 1, ward, time = "day", first_after = "2030-01-01"), "outside the data")
fails(detect_changes(y ~ 1, ward, time = "day", first_after = 70), "times like those")
fails(detect_changes(y ~ x, firms, time = "year"), 'ties = "pool"')
fails(detect_changes(y ~ lag(x), firms, time = "year", ties = "pool"), "share a time")
fails(coef(bend, type = "ratios"), "no ratios")
fails(confint(rate, "knots"), "continuous = TRUE")
