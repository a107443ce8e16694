# Writes one small table in several formats, into formats/. Run in this folder: Rscript formats.R
d <- data.frame(id = 1:4, time = c(1.5, 2, NA, 4), event = c(1, 0, 1, 0), site = c("north", "south", NA, "north"))
dir.create("formats", showWarnings = FALSE)
haven::write_xpt(d, "formats/table.xpt", version = 5)
haven::write_sas(d, "formats/table.sas7bdat")
haven::write_dta(d, "formats/table.dta")
write.table(d, "formats/table.txt")
write.csv2(d, "formats/table.csv")
d$site <- factor(d$site)
d$W <- I(matrix(c(1:11, NA), 4))
d$V <- matrix(1:8 / 2, 4, dimnames = list(NULL, c("0.5", "2")))
saveRDS(d, "formats/table.rds")
other <- d[1:2, ]
save(d, other, file = "formats/two.RData")
dates <- data.frame(day = as.Date(c("1989-06-07", NA)), moment = as.POSIXct(c("2020-01-02 03:04", NA), tz = "UTC"))
saveRDS(dates, "formats/dates.rds")

# R's own types, and the other objects that people save.
types <- data.frame(
  code = c("1", "2", "3", "4a"), region = c("NA", "EU", NA, "-"), answer = c("yes", "no", "no", "yes"),
  g = addNA(factor(c("a", NA, "b", "a"))), f = factor(c("lo", NA, "hi", "lo"), c("lo", "hi"), ordered = TRUE),
  n = c(1L, NA, 3L, 4L), ok = c(TRUE, NA, FALSE, TRUE), stay = as.difftime(c(1, 2, NA, 0.5), units = "weeks"),
  at = as.POSIXct("2020-07-01 08:00", tz = "America/New_York"), row.names = paste0("S", 1:4)
)
types$arm <- haven::labelled(c(1, 2, 2, NA), c(placebo = 1, drug = 2))
types$y <- survival::Surv(c(5, 6, 7, 8), c(1, 0, 1, 1))
types$W <- matrix(c(1:11, NA), 4, dimnames = list(NULL, c("t30", "t0", "t5")))
saveRDS(types, "formats/types.rds")
write.csv(types[c("region", "answer", "n")], "formats/quoted.csv")
time <- 1:4
W <- matrix(1:12, 4, dimnames = list(paste0("S", 4:1), c("00:00", "00:30", "01:00")))
saveRDS(list(time = time, W = W, argvals = 1:3), "formats/list.rds")
saveRDS(W, "formats/matrix.rds")
save(time, W, file = "formats/loose.RData")
