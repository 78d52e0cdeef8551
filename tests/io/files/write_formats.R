# Writes the binary files of test_formats.py with R and haven, so that no Python writer vouches for the reader.
# Run it in this folder.
d <- data.frame(
  day = as.Date("2020-01-30") + 0:3, at = as.POSIXct("2020-01-01 10:00", tz = "UTC") + 3600 * 0:3,
  site = factor(c("south", "north", NA, "south"), c("south", "north")), note = c("\u00e9t\u00e9", NA, "x", "y"),
  n = c(1L, NA, 0L, 4L), y = c(1.5, NA, 0, -2.25)
)
saveRDS(tibble::as_tibble(d), "table.rds")
haven::write_dta(d, "table.dta")
haven::write_sav(d, "table.sav")
text <- transform(d, site = as.character(site))
haven::write_sas(text, "table.sas7bdat")
writeBin(memCompress(readBin("table.sas7bdat", "raw", 1e6), "xz"), "table.sas7bdat.xz")
unlink("table.sas7bdat")
haven::write_xpt(text, "table.xpt")
monthly <- ts(cbind(a = 1:3, b = c(0.5, NA, 2)), start = c(1969, 11), frequency = 12)
yearly <- ts(c(3, 4, 5), start = 1871)
daily <- zoo::zoo(c(1.5, 2.5), d$day[1:2])
quarterly <- zoo::zoo(cbind(a = 1:2), zoo::as.yearqtr(c(2020.75, 2021)))
prices <- xts::xts(cbind(close = c(1.5, 2.5)), d$day[1:2])
paris <- data.frame(at = as.POSIXct("2020-07-01 10:00", tz = "Europe/Paris"), wait = as.difftime(2, units = "hours"))
grid <- cbind(a = 1:2, b = c(NA, 4L))
save(monthly, yearly, daily, quarterly, prices, paris, grid, file = "series.RData", compress = "bzip2")
saveRDS("only text", "text.rds", compress = "xz")
