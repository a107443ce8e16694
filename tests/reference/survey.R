# Writes survey_data.csv and survey.json from R's survey. Run in this folder: Rscript survey.R
suppressMessages(library(survey))
set.seed(13)
stratum <- rep(1:7, c(2, 3, 2, 4, 3, 2, 1))
unit <- rep(seq_along(stratum), sample(8:16, length(stratum), TRUE))
n <- length(unit)
shared <- rnorm(length(stratum), sd = 0.4)[unit]
d <- data.frame(stratum = stratum[unit], psu = ave(stratum, stratum, FUN = seq_along)[unit],
                w = round(runif(n, 500, 4000)), x = round(rnorm(n) + shared, 3), g = sample(c("a", "b", "c"), n, TRUE))
d$population <- c(9, 12, 5, 40, 6, 30, 8)[d$stratum]
d$rows <- 400 * d$stratum
predictor <- 0.5 * d$x + shared
d$time <- ceiling(20 * rexp(n, exp(predictor))) / 20
d$event <- rbinom(n, 1, 0.7)
d$y <- round(predictor + rnorm(n), 3)
d$binary <- rbinom(n, 1, plogis(predictor))
d$count <- rpois(n, exp(predictor))
d$size <- round(rgamma(n, 4, 4 / exp(predictor / 2)), 3)
d$kept <- d$y > -1 & !(d$stratum == 4 & d$psu == 2) & !(d$stratum == 1 & d$psu == 1)
d$z <- ifelse(d$stratum == 2 & d$psu == 3 | runif(n) < 0.05, NA, round(rnorm(n), 3))
write.csv(d, "survey_data.csv", row.names = FALSE)

case <- function(name, design, lonely = "adjust", subset = FALSE, rhs = "x + g") {
  options(survey.lonely.psu = lonely)
  if (subset) design <- subset(design, kept)
  glm_of <- function(response, family) {
    do.call(svyglm, list(as.formula(paste(response, "~", rhs)), design, family = family, epsilon = 1e-14, maxit = 200))
  }
  cox <- do.call(svycoxph, list(as.formula(paste("Surv(time, event) ~", rhs)), design, control = coxph.control(eps = 1e-11)))
  fits <- list(cox = cox, gaussian = glm_of("y", gaussian()), binomial = glm_of("binary", quasibinomial()),
               probit = glm_of("binary", quasibinomial("probit")), poisson = glm_of("count", quasipoisson()),
               gamma = glm_of("size", Gamma("log")))
  list(name = name, lonely = lonely, subset = subset, rhs = rhs, df = degf(design),
       fits = lapply(fits, function(fit) list(coef = unname(coef(fit)), cov = unname(vcov(fit)))))
}
nested <- svydesign(~psu, strata = ~stratum, weights = ~w, data = d, nest = TRUE)
finite <- svydesign(~psu, strata = ~stratum, weights = ~w, fpc = ~population, data = d, nest = TRUE)
out <- c(lapply(c("adjust", "average", "certainty", "remove"), function(lonely) case("nested", nested, lonely)),
         list(case("nested", nested, subset = TRUE), case("nested", nested, rhs = "x + z"), case("finite", finite),
              case("weights", svydesign(~1, weights = ~w, data = d), subset = TRUE),
              case("rows", svydesign(~1, strata = ~stratum, fpc = ~rows, data = d))))
writeLines(jsonlite::toJSON(out, digits = I(11), auto_unbox = TRUE), "survey.json")
