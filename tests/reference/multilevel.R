# Writes multilevel_data.csv (simulated) and multilevel.json from lme4. Run in this folder: Rscript multilevel.R
suppressMessages(library(lme4))
set.seed(5)
subjects <- 40; days <- 4; n <- subjects * days
s <- seq(0, 1, length.out = 15); id <- rep(seq_len(subjects), each = days)
f <- cbind(1, sqrt(2) * cos(pi * s)); g <- cbind(sqrt(3) * s, sqrt(2) * cos(2 * pi * s))
draw <- function(count, sd) matrix(rnorm(2 * count), count) %*% diag(sd)
Y <- round(draw(subjects, c(1.5, 0.8))[id, ] %*% t(f) + draw(n, c(1, 0.6)) %*% t(g) + rnorm(n * 15, 0, 0.4), 2)
control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))

# With equal numbers of days, REML at each point is the analysis of variance.
pointwise <- apply(Y, 2, function(y) as.data.frame(VarCorr(lmer(y ~ (1 | id), control = control)))$vcov)

# Predictions from one to four days with gaps, for known functions that overlap between the levels.
kept <- matrix(runif(n * 15) > 0.2, n) & sequence(rep(days, subjects)) <= (id %% days) + 1
row <- row(Y)[kept]; point <- col(Y)[kept]
long <- data.frame(y = Y[kept], id = id[row], day = row, f1 = f[point, 1], f2 = f[point, 2], g1 = g[point, 1], g2 = g[point, 2])
fit <- lmer(y ~ 1 + (0 + f1 + f2 || id) + (0 + g1 + g2 || day), long, control = control)
variances <- as.data.frame(VarCorr(fit))
gapped <- list(mean = unname(fixef(fit)), sd = variances$sdcor[match(c("f1", "f2", "g1", "g2"), variances$var1)],
               noise = sigma(fit)^2, between = unname(as.matrix(ranef(fit)$id[c("f1", "f2")])),
               within = unname(as.matrix(ranef(fit)$day[c("g1", "g2")])))

write.csv(data.frame(id, y = Y, kept = kept + 0), "multilevel_data.csv", row.names = FALSE)
writeLines(jsonlite::toJSON(list(between = pointwise[1, ], within = pointwise[2, ], gapped = gapped), digits = I(10), auto_unbox = TRUE), "multilevel.json")
