# Writes jags.json from the first 30 subjects of pfr_data.csv. Run in this folder: Rscript jags.R
source("jags_model.R")
d <- subset(read.csv("pfr_data.csv"), id <= 30)
case <- function(response, family) {
  fit <- lpfr_in_jags(d[[response]], d$id, as.matrix(d[paste0("W_", 0:24)]), 5, 0.12, 2, 30000, 2000, family, thin = 5)
  draws <- cbind(fit$gamma[, c(1, 5, 9, 13, 17, 21, 25)], fit$sd[, if (family == "gaussian") 1:4 else 2:4])
  list(response = response, family = family, mean = unname(colMeans(draws)), sd = unname(apply(draws, 2, sd)),
       ess = unname(effectiveSize(draws)))
}
cases <- list(case("y", "gaussian"), case("binary", "binomial"), case("count", "poisson"))
writeLines(jsonlite::toJSON(cases, digits = I(6), auto_unbox = TRUE), "jags.json")
