# Writes analyses.json: Rscript analyses.R > analyses.json
library(survival); library(cmprsk); library(limma)
set.seed(1)
n <- 60
person <- rep(1:30, each = 2)
age <- round(rnorm(n, 60, 8))
X <- round(matrix(rnorm(n * 6), n) + rnorm(30)[person] + outer(age / 20, 1:6 %% 2), 3)
two <- rep(0:1, 30); nested <- rep(0:1, each = 30); three <- rep(0:2, 20)
number <- round(X[, 1] + rnorm(n), 2)
gappy <- X; gappy[c(3, 70, 71, 150, 151, 152)] <- NA
time <- ceiling(10 * rexp(n) / exp(0.5 * (X[, 2] - mean(X[, 2]))))
status <- sample(0:2, n, TRUE, c(0.25, 0.55, 0.2)); event <- status == 1

by_lm <- function(values, others, last) t(apply(values, 2, function(x) {
  fit <- lm(x ~ others + last)
  c(coef(fit)[["last"]], confint(fit)["last", ], coef(summary(fit))["last", 4])
}))
paired <- lmFit(t(X), model.matrix(~ factor(person) + two))
means <- rowsum(X, person) / 2
score <- function(x, ...) coxph(Surv(time, event) ~ x, ties = "breslow", ...)
start <- c(coef(score(age)), 0)
risk <- X[, 2]; third <- cut(risk, quantile(risk, 0:3 / 3), include.lowest = TRUE, labels = FALSE)
at <- c(2, 5.5, 9)
auc <- function(ended) sapply(at, function(t) {
  weights <- rttright(Surv(pmin(time, t + 0.1), ended | time > t) ~ 1)
  concordance(I(1 * (event & time <= t)) ~ risk, weights = weights, subset = weights > 0)$concordance
})
found <- list(
  X = X, gappy = gappy, person = person, age = age, two = two, nested = nested, three = three,
  number = number, time = time, status = status, at = at, third = third,
  adjusted = by_lm(gappy, age, two),
  of_number = by_lm(X, age, number),
  paired = by_lm(gappy, factor(person), two),
  limma = with(paired, 2 * pt(-abs(coefficients / stdev.unscaled / sigma)[, "two"], df.residual)),
  of_means = apply(means, 2, function(x) coef(summary(lm(x ~ rep(0:1, each = 15))))[2, 4]),
  f_test = apply(gappy, 2, function(x) anova(lm(x ~ age + factor(three)))[2, 5]),
  cox = apply(X, 2, function(x) score(x)$score),
  cox_adjusted = apply(X, 2, function(x) score(cbind(age, x), init = start, iter.max = 0)$score),
  cox_strata = apply(X, 2, function(x) coxph(
    Surv(time, event) ~ age + x + strata(three), ties = "breslow", iter.max = 0,
    init = c(coef(coxph(Surv(time, event) ~ age + strata(three), ties = "breslow")), 0)
  )$score),
  cox_robust = apply(X, 2, function(x) coxph(Surv(time, event) ~ x, ties = "breslow", cluster = person)$rscore),
  log_rank = survdiff(Surv(time, event) ~ third)$chisq,
  log_rank_robust = coxph(Surv(time, event) ~ factor(third), ties = "breslow", cluster = person)$rscore[1],
  ratios = summary(score(factor(third)))$conf.int[, -2],
  at_risk = summary(survfit(Surv(time, event) ~ third), times = c(0, 5, 10), extend = TRUE)$n.risk,
  auc = auc(event), auc_competing = auc(status > 0),
  incidence = timepoints(cuminc(time, status), at)$est[1, ]
)
as_json <- function(x) {
  cells <- if (is.matrix(x)) apply(x, 1, as_json) else sub("NA", "NaN", sprintf("%.10g", 1 * x))
  paste0("[", paste(cells, collapse = ","), "]")
}
cat("{", paste0('"', names(found), '":', sapply(found, as_json), collapse = ",\n"), "}\n", sep = "")
