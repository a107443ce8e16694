# Writes survey_stages.json. Run it from this folder.
library(survey)
row <- 0:239
d <- data.frame(stratum = row %/% 60, village = row %/% 15, house = row %/% 3, w = 1 + row %% 4)
d$side <- d$house %% 2
d$x <- sin(d$village) + cos(row) / 2
d$t <- 1 + (row * 37) %% 241 + 40 * (d$village %% 3) + row / 1000
d$e <- row %% 5 > 0
error <- function(strata) {
  design <- svydesign(~ village + house, strata = strata, weights = ~w, data = d, nest = TRUE)
  unname(SE(svycoxph(Surv(t, e) ~ x, design)))
}
errors <- list(one = error(~stratum), by_stage = error(~ stratum + side))
jsonlite::write_json(errors, "survey_stages.json", digits = 12, auto_unbox = TRUE)
