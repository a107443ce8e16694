# Times R code on the data that run.py wrote; prints seconds, megabytes and the code's answer.
args <- commandArgs(TRUE)
suppressMessages(library(args[2], character.only = TRUE))
columns <- list()
for (path in list.files(args[1], full.names = TRUE)) {
  parts <- strsplit(basename(path), "@")[[1]]
  values <- matrix(readBin(path, "double", file.size(path) / 8), as.integer(parts[2]))
  columns[[parts[1]]] <- if (ncol(values) == 1) drop(values) else values
}
d <- structure(columns, class = "data.frame", row.names = c(NA, -NROW(columns[[1]])))
resident <- function(field) {
  if (!file.exists("/proc/self/status")) return(NaN)
  as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE))) / 1024
}
code <- parse(text = args[3])
invisible(gc())
if (file.exists("/proc/self/clear_refs")) cat("5", file = "/proc/self/clear_refs")
before <- resident("VmRSS")
times <- c()
while (length(times) < 7 && sum(times) < as.numeric(args[4])) {
  times <- c(times, system.time(answer <- eval(code, new.env()))[["elapsed"]])
  if (length(times) == 1) memory <- resident("VmHWM") - before
}
cat(format(c(median(times), memory, answer), digits = 15))
