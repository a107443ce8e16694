# Writes describe.json: Table 1's figures for survey's stratified sample of schools, with gaps added.
library(survey)
data(api)
d <- apistrat[seq(1, 200, 2), c("stype", "pw", "api00", "awards", "meals")]
d$poverty <- as.character(cut(d$meals, c(-1, 25, 60, 100), c("a", "b", "c")))
d$api00[seq(3, 100, 11)] <- NA
design <- svydesign(~1, strata = ~stype, weights = ~pw, data = d)
groups <- lapply(c(No = "No", Yes = "Yes"), function(level) {
  part <- subset(design, awards == level & !is.na(api00))
  shares <- svymean(~poverty, subset(design, awards == level))
  list(mean = unname(coef(svymean(~api00, part))), variance = as.numeric(svyvar(~api00, part)),
       quartiles = unname(coef(svyquantile(~api00, part, c(.25, .5, .75)))), shares = unname(coef(shares)))
})
covariance <- function(p) (diag(p) - p %o% p)[-1, -1]
pooled <- (covariance(groups$No$shares) + covariance(groups$Yes$shares)) / 2
smd <- list(
  api00 = abs(groups$No$mean - groups$Yes$mean) / sqrt((groups$No$variance + groups$Yes$variance) / 2),
  poverty = sqrt(mahalanobis(groups$No$shares[-1], groups$Yes$shares[-1], pooled))
)
jsonlite::write_json(list(data = as.list(d), groups = groups, smd = smd), "describe.json",
                     digits = NA, auto_unbox = TRUE, na = "null")
