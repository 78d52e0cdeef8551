# Uses the installed R package as a user would. Run by test_r_package.py, with a folder for its files.
library(cpstats)
folder <- commandArgs(TRUE)[1]
fails <- function(code, text) {
  message <- tryCatch({ code; "no error" }, error = conditionMessage)
  if (!grepl(text, message, fixed = TRUE)) stop("Expected '", text, "', and got: ", message)
}
prints <- function(object, text) stopifnot(any(grepl(text, capture.output(print(object)), fixed = TRUE)))
same <- function(a, b) stopifnot(isTRUE(all.equal(a, b, check.attributes = FALSE)))
pdf(file.path(folder, "plots.pdf"))

# A ts keeps its times, and a change is dated by the last observation before it.
stopifnot(cpstats_available())
nile <- detect_changes(Nile ~ 1)
same(nile$breakpoints, 28)
same(nile$breakdates, 1898)
same(c(coef(nile)), c(mean(Nile[1:28]), mean(Nile[29:100])))
same(rownames(coef(nile)), c("1871 - 1898", "1899 - 1970"))
same(fitted(nile) + residuals(nile), c(Nile))
same(nobs(nile), 100)
prints(nile, "1898")
prints(summary(nile), "1871 - 1898")
wide <- confint(nile, level = 0.999)
narrow <- confint(nile, level = 0.5)
stopifnot(wide[1] <= narrow[1], narrow[1] <= 28, 28 <= narrow[3], narrow[3] < wide[3])
same(colnames(confint(nile)), c("2.5 %", "breakpoints", "97.5 %"))
plot(nile, main = "Nile")
supf <- test_change(Nile ~ 1, method = "supf")
stopifnot(inherits(supf, "htest"), abs(supf$statistic - 75.93) < 0.01, supf$estimate == 28)

saveRDS(nile, file.path(folder, "nile.rds"))
same(confint(readRDS(file.path(folder, "nile.rds"))), confint(nile))

monthly <- detect_changes(log(UKDriverDeaths) ~ 1, method = "sn", n_changes = 2, min_size = 0.1)
prints(monthly, "1983(1)")

# R's own terms and contrasts, shuffled rows, dates, an awkward name and a missing value.
set.seed(1)
sales <- data.frame(day = as.Date("2024-01-01") + 0:119, x = runif(120, 1, 9), g = gl(3, 1, 120, letters[1:3]))
sales$`net sales` <- ifelse(1:120 > 70, 8, 1) * log(sales$x + 1) + as.integer(sales$g) + rnorm(120, sd = 0.2)
sales$x[10] <- NA
formula <- `net sales` ~ log(x + 1) + g
heard <- NULL
fit <- withCallingHandlers(
  detect_changes(formula, sales[sample(120), ], time = "day", method = "sn", n_changes = 1),
  warning = function(w) { heard <<- conditionMessage(w); invokeRestart("muffleWarning") }
)
stopifnot(grepl("log(x + 1)", heard, fixed = TRUE), identical(fit$breakdates, sales$day[70]), is.na(fitted(fit)[10]))
same(fit$breakpoints, 70)
before <- lm(formula, sales[1:70, ])
stopifnot(isTRUE(all.equal(coef(fit)[1, ], coef(before))))
same(confint(fit, "coefficients")[1:4, ], confint(before))
prints(summary(fit), "2024-03-10")
plot(fit)
same(colnames(coef(detect_changes(`net sales` ~ ., na.omit(sales), time = "day", method = "sn", n_changes = 1))),
     c("(Intercept)", "x", "gb", "gc"))

# Many columns, no change, and the other models.
panel <- data.frame(id = "a", matrix(rnorm(1200), 100))
panel$X7 <- panel$X7 + 9 * (1:100 > 40)
many <- detect_changes(. - id ~ 1, panel, method = "sn", n_changes = 1)
same(many$breakpoints, 40)
prints(summary(many), "X7")
plot(many)
calm <- detect_changes(cbind(X1, X2) ~ 1, panel, method = "pelt", penalty = 1000)
stopifnot(length(calm$breakpoints) == 0, identical(dim(confint(calm)), c(0L, 3L)))
prints(summary(calm), "No change")
plot(calm)
spread <- c(rnorm(60), rnorm(60, sd = 30))
stopifnot(abs(detect_changes(spread ~ 1, model = "covariance", method = "sn", n_changes = 1)$breakpoints - 60) < 3)
panel$y <- drop(as.matrix(panel[2:7]) %*% rep(c(0, 3), each = 3))
fused <- detect_changes(y ~ X1 + X2 + X3 + X4 + X5 + X6, panel, model = "fused", method = "fl", tv = 20)
stopifnot("X3" %in% fused$breakdates, abs(coef(fused)[["X6"]] - 3) < 0.2)
prints(summary(fused), "X6")
plot(fused)

# lag() is the previous row in time, however the rows are stored, and costs no warning.
exact <- function(...) detect_changes(..., method = "sn", min_size = 0.15)
options(warn = 2)
ar <- data.frame(t = 1:100, y = rnorm(100), g = gl(2, 1, 100))
outside <- rnorm(100)
shuffle <- sample(100)
shuffled <- outside[shuffle]
lagged <- exact(y ~ lag(y) + lag(shuffled, 2) + trend(), ar[shuffle, ], time = "t", n_changes = 0, missing = "raise")
same(c(coef(lagged)), coef(lm(ar$y[3:100] ~ ar$y[2:99] + outside[1:98] + I(2:99))))
same(c(coef(exact(Nile ~ lag(Nile), n_changes = 0))), coef(lm(Nile[-1] ~ Nile[-100])))
ar$step <- ar$y + 20 * (ar$t > 60)
stepped <- exact(step ~ lag(y, 3), ar, n_changes = 1)
same(c(stepped$breakpoints, breakdates(stepped), confint(stepped)[2], nobs(stepped)), c(60, 60, 60, 97))
same(test_change(step ~ lag(y, 3), ar, method = "supf")$estimate, 60)
options(warn = 0)
fails(detect_changes(y ~ lag(y, -1), ar), "k rows earlier")
fails(detect_changes(y ~ stats::lag(y), ar), "Write lag(y)")
fails(detect_changes(diff(y) ~ 1, ar, time = "t"), "I(y - lag(y))")

# Every method takes breaks, and agrees with strucchange.
flow <- suppressWarnings(exact(Nile ~ 1))
full <- strucchange::breakpoints(Nile ~ 1)
for (count in c(0, 1, 3)) {
  same(c(coef(flow, breaks = count)), c(coef(full, breaks = count)))
  same(fitted(flow, breaks = count), c(fitted(full, breaks = count)))
  same(residuals(flow, breaks = count), c(residuals(full, breaks = count)))
  same(c(logLik(flow, breaks = count)), c(logLik(full, breaks = count)))
  stopifnot(nrow(summary(flow, breaks = count)$changes) == count, nrow(confint(flow, breaks = count)) == count)
  stopifnot(length(vcov(flow, breaks = count)) == count + 1)
}
same(BIC(flow, breaks = 0:3), summary(full)$RSS["BIC", 1:4])
same(c(AIC(flow, breaks = 0), AIC(flow, k = log(100))), c(AIC(lm(Nile ~ 1)), BIC(flow)))
same(BIC(flow, lm(Nile ~ 1))$df, c(4, 2))
same(breakdates(flow, breaks = 3), breakdates(full, breaks = 3))
same(c(strucchange::breakdates(flow), breakdates(full)), c(1898, 1898))
same(strucchange::breakpoints(flow, breaks = 2)$breakpoints, strucchange::breakpoints(full, breaks = 2)$breakpoints)
same(breakdates(monthly, format.times = TRUE)[2], "1983(1)")
same(unlist(breakdates(confint(flow))), 1870 + c(confint(flow)))
same(nrow(coef(nile, breaks = 3)), 4)
for (generic in list(print, summary, coef, fitted, residuals, predict, vcov, logLik, confint, nobs, breakdates)) {
  fails(generic(flow, brakes = 3), "does not take 'brakes'")
}
fails(coef(flow, breaks = 1.5), "whole number")
plot(Nile)
lines(flow, breaks = 2, fitted = TRUE, col = 4)
lines(confint(flow))
plot(flow, breaks = 0, col = "red")

after <- lm(formula, sales[71:120, ])
same(vcov(fit), list(vcov(before), vcov(after)))
robust <- exact(formula, sales[-10, ], n_changes = 1, cov_type = "HC3")
same(vcov(robust)[[2]], sandwich::vcovHC(after, "HC3"))
pair <- exact(cbind(y, step) ~ 1, ar, n_changes = 1)
same(vcov(pair)[[1]], cov(ar[1:60, c("y", "step")]) / 60)
fresh <- data.frame(x = c(2, NA, 5), g = c("c", "a", "c"), day = as.Date("2025-01-01") - 1:3)
stopifnot(isTRUE(all.equal(predict(fit, fresh), predict(after, fresh))))
same(predict(fit, fresh, segment = 1), predict(before, fresh))
same(predict(fit, segment = 1), predict(before, sales))
same(predict(flow, data.frame(row = 1:2)), rep(mean(Nile[29:100]), 2))
same(predict(fused, panel[1:3, ]), fitted(fused)[1:3])
sloped <- exact(y ~ trend(), ar, time = "t", n_changes = 0)
same(predict(sloped, data.frame(t = 110)), predict(lm(y ~ t, ar), data.frame(t = 110)))
fails(predict(sloped, data.frame(x = 1)), "time column")
fails(predict(fit, fresh, segment = 3), "from 1 to 2")

# Dated series keep their dates, in their own class.
days <- as.Date("2024-01-01") + 2 * 0:99
hours <- as.POSIXct("2024-03-30", tz = "Europe/Paris") + 3600 * 0:99
for (index in list(days, hours, zoo::as.yearmon(2000 + 0:99 / 12), zoo::as.yearqtr(2000 + 0:99 / 4))) {
  for (make in list(zoo::zoo, xts::xts)) {
    series <- make(cbind(step = ar$step, y = ar$y), index)
    one <- series[, "step"]
    for (dated in list(exact(one ~ 1, n_changes = 1), exact(step ~ lag(y), series, n_changes = 1))) {
      stopifnot(identical(class(breakdates(dated)), class(index)), breakdates(dated) == index[60])
      prints(summary(dated), format(index[60]))
    }
  }
  plot(dated)
}
same(breakdates(exact(stats::setNames(ar$step, format(days)) ~ 1, n_changes = 1)), days[60])
fails(detect_changes(zoo::zoo(ar$y, days) ~ zoo::zoo(ar$t, days + 1)), "different times")

# Groups get the answers that they would get alone, and lags do not cross from one to the next.
long <- rbind(transform(ar, site = "b", y = step), transform(ar, site = "a"), transform(ar[1, ], site = "tiny"))
long <- long[sample(nrow(long)), c("site", "t", "y")]
sites <- suppressWarnings(exact(y ~ lag(y), long, time = "t", by = "site", n_changes = 1, adjust = "holm"))
same(sites$groups$site, c("a", "b", "tiny"))
same(coef(sites)$a, coef(suppressWarnings(exact(y ~ lag(y), ar, n_changes = 1))))
same(sites$groups$p.adjusted[1:2], p.adjust(sites$groups$p.value[1:2], "holm"))
stopifnot(nzchar(sites$groups$error[3]), identical(sites$changes$site, c("a", "b")))
prints(sites, "1 group failed")
plot(sites)
same(breakdates(exact(. ~ 1, long[long$site != "tiny", ], time = "t", by = "site")), list(integer(), 60))
fails(detect_changes(y ~ 1, long, time = "t"), "by = ")
fails(detect_changes(y ~ 1, long, by = "sit"), "by must name")
fails(detect_changes(y ~ 1, long, adjust = "holm"), "Give by")
fails(detect_changes(y ~ 1, long, by = "site", method = "plet"), "Did you mean")

fails(detect_changes(Nile ~ 1, progress = "yes"), "TRUE or FALSE")
fails(detect_changes(Nile ~ 1, progress = NA), "cannot be NA")
fails(detect_changes(Nile ~ 1, cov_kwds = list(maxlags = 2)), 'cov_type = "HAC"')
fails(detect_changes(Nile ~ 1, method = "plet"), "Did you mean 'pelt'")
fails(detect_changes(Nile ~ 1, n_chnges = 1), "n_changes")
fails(detect_changes("Nile ~ 1"), "response ~ terms")
fails(detect_changes(. ~ 1, panel), "'id' is not numeric")
fails(detect_changes(X1 + X2 ~ 1, panel), "cbind")
fails(detect_changes(X1 ~ X2, panel, model = "mean"), "no regressors")
fails(detect_changes(Nile ~ ts(Nile, start = 1870)), "ts.intersect")
fails(detect_changes(X1 ~ 1, panel, time = "id"), "holds text")
fails(detect_changes(formula, sales, missing = "raise"), "missing")
fails(confint(fused, "coefficients"), "no intervals")
same(confint(fused)[, 2], fused$breakpoints)
stopifnot(test_change(y ~ X1 + X2 + X3 + X4 + X5 + X6, panel, model = "fused")$p.value < 0.01)
source(file.path(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))), "r_structure.R"))
invisible(dev.off())
# A trend, a season and an outlier are told from a step, found or stated.
set.seed(1)
month <- seq_len(240)
cycle <- 3 * sin(month * pi / 6)
sales <- ts(month / 10 + cycle + 6 * (month > 150) + 15 * (month == 61) + rnorm(240), start = 2000, frequency = 12)
for (fit in list(detect_changes(sales ~ 1), detect_changes(sales ~ 1, background = "linear", period = 12))) {
  stopifnot(
    fit$breakpoints == 150, fit$changes$kind == "level", isTRUE(all.equal(as.numeric(fit$outliers), 2005)),
    sd(fit$season - cycle) < 0.3, sd(fit$background - month / 10) < 0.4
  )
}

cat("every check passed\n")
