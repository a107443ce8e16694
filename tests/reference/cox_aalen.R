# Writes cox_aalen_data.csv and cox_aalen.json from timereg. Run in this folder: Rscript cox_aalen.R
suppressMessages(library(timereg))
set.seed(3)
n <- 120
d <- data.frame(z1 = round(rnorm(n), 3), z2 = rbinom(n, 1, 0.5), w1 = round(runif(n, 0, 3), 3), w2 = rbinom(n, 1, 0.5),
                id = sample(50, n, TRUE))
d$entry <- round(rbinom(n, 1, 0.5) * runif(n, 0, 0.4), 4)
lifetime <- d$entry + rexp(n, (0.5 + 0.4 * d$w1 + 0.3 * d$w2) * exp(0.4 * d$z1 - 0.3 * d$z2))
# Follow-up ends while the risk set is still of full rank, where timereg and funcsurv part ways.
limit <- pmin(d$entry + runif(n, 0.3, 4), 1.2)
d$exit <- round(pmin(lifetime, limit), 7); d$event <- as.integer(lifetime < limit)
write.csv(d, "cox_aalen_data.csv", row.names = FALSE, quote = FALSE)

case <- function(clusters) {
  fit <- cox.aalen(Surv(entry, exit, event) ~ prop(z1) + prop(z2) + w1 + w2, d, clusters = clusters, id = seq_len(n),
                   max.clust = NULL, max.timepoint.sim = NULL, n.sim = 0, Nit = 50)
  lapply(fit[c("gamma", "var.gamma", "robvar.gamma", "cum", "var.cum", "robvar.cum")], unname)
}
additive <- aalen(Surv(entry, exit, event) ~ w1 + w2, d, robust = 1, n.sim = 0, max.clust = NULL, id = seq_len(n))
out <- list(rows = case(NULL), clusters = case(d$id), aalen = lapply(additive[c("cum", "var.cum", "robvar.cum")], unname))
writeLines(jsonlite::toJSON(out, digits = I(13)), "cox_aalen.json")
