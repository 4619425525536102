# Fit mgcv and MARS to FOLDER/train-I.csv, and print their scores on FOLDER/test-I.csv.
# Usage: Rscript bwise_peers.R FOLDER N_SPLITS [FIRST SECOND], where the last two name a true pair.
suppressMessages({library(mgcv); library(earth)})
arguments <- commandArgs(trailingOnly = TRUE)

fit_gam <- function(train, pairs) {
  distinct <- sapply(train, function(x) length(unique(x)))
  main <- function(x) {
    if (is.factor(train[[x]])) x else sprintf("s(%s, bs='cr', k=%d)", x, min(10, distinct[[x]]))
  }
  pair <- function(p) sprintf("ti(%s, %s, k=4)", p[1], p[2])
  terms <- c(sapply(setdiff(names(train), "target"), main), unlist(lapply(pairs, pair)))
  bam(reformulate(terms, "target"), data = train, discrete = TRUE)
}

methods <- list(
  "mgcv additive" = function(train) fit_gam(train, list()),
  "mgcv with pairs" = function(train) {
    numbers <- setdiff(names(Filter(is.numeric, train)), "target")
    told <- length(arguments) > 2
    fit_gam(train, if (told) list(arguments[3:4]) else combn(numbers, 2, simplify = FALSE))
  },
  "MARS" = function(train) earth(target ~ ., train, degree = 2, nk = 61)
)

cat("method,rmse,seconds\n")
for (split in seq_len(as.integer(arguments[2])) - 1) {
  read <- function(part) {
    read.csv(sprintf("%s/%s-%d.csv", arguments[1], part, split), stringsAsFactors = TRUE)
  }
  train <- read("train")
  test <- read("test")
  for (name in names(methods)) {
    used <- system.time(model <- suppressWarnings(methods[[name]](train)))
    error <- sqrt(mean((as.vector(predict(model, test)) - test$target)^2))
    cat(sprintf("%s,%f,%f\n", name, error, used[["user.self"]] + used[["sys.self"]]))
  }
}
