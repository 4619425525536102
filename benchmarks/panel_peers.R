# Print the least CPU seconds that cv.glmnet, with five folds, takes on a study.
# Usage: Rscript panel_peers.R FILE REPEATS, where FILE has the column y, label, or time and event.
suppressMessages({library(glmnet); library(survival)})
arguments <- commandArgs(trailingOnly = TRUE)

study <- read.csv(arguments[1], check.names = FALSE)
X <- as.matrix(study[setdiff(names(study), c("y", "label", "time", "event"))])
fit <- if ("event" %in% names(study)) {
  # glmnet refuses a time of zero, and Cox's likelihood sees only the order of the times.
  function() cv.glmnet(X, Surv(study$time + 1, study$event), family = "cox", nfolds = 5)
} else if ("label" %in% names(study)) {
  function() cv.glmnet(X, study$label, family = "binomial", nfolds = 5)
} else {
  function() cv.glmnet(X, study$y, nfolds = 5)
}

set.seed(0)
used <- replicate(as.integer(arguments[2]), system.time(suppressWarnings(fit())))
cat(min(used["user.self", ] + used["sys.self", ]))
