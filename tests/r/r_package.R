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

fails(detect_changes(Nile ~ 1, method = "plet"), "Did you mean 'pelt'")
fails(detect_changes(Nile ~ 1, n_chnges = 1), "n_changes")
fails(detect_changes("Nile ~ 1"), "response ~ terms")
fails(detect_changes(. ~ 1, panel), "'id' is not numeric")
fails(detect_changes(X1 + X2 ~ 1, panel), "cbind")
fails(detect_changes(X1 ~ X2, panel, model = "mean"), "no regressors")
fails(detect_changes(Nile ~ lag(Nile, -1)), "ts.intersect")
fails(detect_changes(X1 ~ 1, panel, time = "id"), "holds text")
fails(detect_changes(formula, sales, missing = "raise"), "missing")
fails(confint(fused), "no intervals")
invisible(dev.off())
cat("every check passed\n")
