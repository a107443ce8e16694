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
