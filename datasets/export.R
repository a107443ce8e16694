# Writes the example data from R's survival and pls packages. Run in this folder: Rscript export.R
library(survival)

save_csv <- function(frame, name) write.csv(frame, paste0(name, ".csv"), row.names = FALSE, quote = FALSE, na = "")

year <- 365.25
landmark <- 3 * year
cohort <- subset(pbcseq, futime > landmark)
enrolment <- cohort[!duplicated(cohort$id), ]
save_csv(with(enrolment, data.frame(
  id, time = (futime - landmark) / year, event = as.integer(status == 2), age,
  female = as.integer(sex == "f"), treated = as.integer(trt == 1), edema, albumin, stage
)), "pbc")
save_csv(with(subset(cohort, day <= landmark), data.frame(id, year = day / year, log_bili = log(bili))), "pbc_visits")

whole <- pbcseq
names(whole) <- gsub(".", "_", names(whole), fixed = TRUE)
save_csv(whole, "pbcseq")

heart <- cbind(id = seq_len(nrow(jasa)), jasa)
names(heart) <- gsub(".", "_", names(heart), fixed = TRUE)
save_csv(heart, "heart")

bladder <- bladder1
for (column in c("rtumor", "rsize")) bladder[[column]][bladder[[column]] == "."] <- NA
save_csv(bladder, "bladder")

spectra <- unclass(pls::gasoline$NIR)
colnames(spectra) <- sub(" nm", "", colnames(spectra))
save_csv(cbind(octane = pls::gasoline$octane, as.data.frame(spectra)), "gasoline")
