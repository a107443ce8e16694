# survSplit on a few rows that end before, at and after the cuts, with and without delayed entry.
library(survival)
d <- data.frame(id = 1:7, entry = c(0, 1, 2, 2.5, 0, 5, 6), time = c(1.5, 2, 5, 9, 7, 5.5, 8), event = c(1, 1, 0, 1, 0, 1, 1))
cuts <- c(2, 5, 20)
out <- list(
  data = d, cuts = cuts,
  plain = survSplit(Surv(time, event) ~ id, d, cut = cuts, start = "start", episode = "period"),
  delayed = survSplit(Surv(entry, time, event) ~ id, d, cut = cuts, episode = "period")
)
writeLines(jsonlite::toJSON(out, digits = I(10), dataframe = "columns"), "split_rows.json")
