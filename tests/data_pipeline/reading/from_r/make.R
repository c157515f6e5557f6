# Writes the files beside this script. Run it in this folder, with haven installed: Rscript make.R
library(haven)

d <- expand.grid(t = 2001:2012, id = c(30, 100, 7))
d$g <- c(2004, 2010, 0)[match(d$id, c(30, 100, 7))]
d$treated <- as.numeric(d$g > 0 & d$t >= d$g)
d$y <- (d$t %% 5)^2 / 2 + 10 * d$treated
d$w <- 5 * (1 + d$id %% 3)
d$day <- paste0(d$t, "-03-01")
write.csv(d, "plain.csv", row.names = FALSE)

# Factors of text are numbered by the alphabet, as by Stata's encode.
factors <- as.data.frame(lapply(d, function(column) factor(as.character(column))))
write_dta(factors, "factors.dta")
write_sav(factors, "factors.sav")
saveRDS(factors, "factors.rds")
saveRDS(read_dta("factors.dta"), "labelled.rds")

formatted <- d[1:2, c("t", "y", "day")]
formatted$day <- as.Date(formatted$day)
attr(formatted$y, "format.sas") <- "DAYSF"
attr(formatted$t, "format.sas") <- "YEARFMT"
write_xpt(formatted, "formats.xpt")

times <- data.frame(y = c(1, 2, 3), byte = as.raw(c(0, 7, 255)))
times$local <- as.POSIXlt(c("2024-03-04 09:30:15", NA, "1959-12-31 23:00:00"), tz = "America/New_York")
times$day <- strptime(c("2024-02-29", "2024-03-01", NA), "%Y-%m-%d", tz = "UTC")
bytes <- c(first = as.raw(1), second = as.raw(2))
compiled <- compiler::cmpfun(function(x) x + 1)
environment(compiled) <- .BaseNamespaceEnv
save(bytes, compiled, times, file = "workspace.RData")
