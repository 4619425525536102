# A prediction model exported by hdbayes. It needs only base R.
#
#   Rscript THIS_FILE samples.csv [predictions.csv]
#
# or, in R:  source("THIS_FILE"); predict_panel(my_data_frame)
#
# Samples are in rows, and columns are found by name. An empty cell or NA is a missing value.
# Give values as they were measured: any transform is applied here.

model <- MODEL_GOES_HERE

# Reading the inputs

cells_of <- function(data, name) {
  tidy <- function(text) gsub("\\s+", " ", enc2utf8(text)) # A line break counts as a space.
  found <- which(tidy(names(data)) == tidy(name))
  if (length(found) != 1) {
    stop(sprintf("The table must have one column called '%s', but has %d.", name, length(found)),
         call. = FALSE)
  }
  data[[found]]
}

numbers_of <- function(data, name) {
  cells <- cells_of(data, name)
  text <- trimws(as.character(cells))
  gap <- is.na(cells) | toupper(text) %in% c("", "NA", "NAN", "N/A")
  values <- if (is.numeric(cells)) as.numeric(cells) else suppressWarnings(as.numeric(text))
  bad <- which(!gap & !is.finite(values))
  if (length(bad)) {
    stop(sprintf("'%s' is '%s' in row %d, where a number is needed.", name, text[bad[1]], bad[1]),
         call. = FALSE)
  }
  replace(values, gap, NA)
}

columns_of <- function(data, names) {
  matrix(unlist(lapply(names, numbers_of, data = data)), nrow(data))
}

transformed <- function(data, transform, names) {
  x <- columns_of(data, names)
  if (is.null(transform)) return(x)
  needed <- c(transform$total_column, transform$references)
  side <- if (length(needed)) columns_of(data, needed)
  if (anyNA(side)) stop("No value of ", toString(needed), " may be missing.", call. = FALSE)
  if (transform$name == "log-cpm") {
    if (any(side < 0) || any(rowSums(side) == 0)) {
      stop("Every sample needs a positive count in ", toString(needed), ".", call. = FALSE)
    }
    total <- side[, 1]
    if (is.null(transform$total_column)) total <- transform$depth * exp(rowMeans(log(side + 0.5)))
    return(log1p(pmax(x, 0) * 1e6 / total) / log(2))
  }
  logarithm <- function(values) match.fun(transform$name)(pmax(values, transform$floor))
  if (is.null(side)) logarithm(x) else logarithm(x) - rowMeans(logarithm(side))
}

design_of <- function(data, covariates) {
  design <- matrix(0, nrow(data), 0)
  for (covariate in covariates) {
    if (is.null(covariate$means)) next # It was constant in training.
    if (is.null(covariate$levels)) {
      columns <- columns_of(data, covariate$name)
    } else {
      cells <- cells_of(data, covariate$name)
      text <- sub("^(-?[0-9]+)\\.0*$", "\\1", enc2utf8(trimws(as.character(cells))))
      if (is.logical(cells) && "True" %in% covariate$levels) text <- ifelse(cells, "True", "False")
      level <- match(text, sub("^(-?[0-9]+)\\.0*$", "\\1", covariate$levels))
      unseen <- unique(text[is.na(level) & !is.na(text) & !text %in% c("", "NA")])
      if (length(unseen)) {
        warning(sprintf("'%s' has the level %s, which training never saw. It counts as missing.",
                        covariate$name, toString(unseen)), call. = FALSE)
      }
      columns <- outer(level, seq_along(covariate$levels)[-1], "==") * 1
    }
    design <- cbind(design, t((t(columns) - covariate$means) / covariate$scales))
  }
  replace(design, is.na(design), 0)
}

# Classes

softmax <- function(logits) {
  odds <- exp(logits - max(logits))
  odds / sum(odds)
}

class_evidence <- function(p, setting, x) {
  seen <- !is.na(x)
  if (!any(seen)) return(numeric(nrow(p$means)))
  deviations <- ((x - t(p$means)) / p$units)[seen, , drop = FALSE]
  if (setting$shrinkage < 1) {
    covariance <- (1 - setting$shrinkage) * p$correlation
    diag(covariance) <- p$variances
    distances <- colSums(deviations * solve(covariance[seen, seen, drop = FALSE], deviations))
    spread <- 0
  } else {
    variances <- t(p$class_variances)[seen, , drop = FALSE]
    distances <- colSums(deviations^2 / variances)
    spread <- colSums(log(variances))
  }
  df <- setting$tail_df
  -(spread + if (is.null(df)) distances else (df + sum(seen)) * log1p(distances / df)) / 2
}

class_probabilities <- function(p, x, design) {
  log_prior <- pmax(log(softmax(drop(p$prior %*% c(1, design)))), -35)
  if (length(design)) x <- x - drop(design %*% p$slopes)
  total <- 0
  for (setting in p$settings) {
    evidence <- class_evidence(p, setting, x)
    each <- vapply(p$scales, function(scale) softmax(log_prior + scale * evidence), log_prior)
    total <- total + drop(each %*% setting$weights)
  }
  pmax(total, 1e-15) / sum(pmax(total, 1e-15))
}

call_of <- function(rule, probabilities) {
  n <- length(probabilities)
  called <- which.max(probabilities)
  if (!is.null(rule$loss)) {
    called <- which.min(drop(probabilities %*% rule$loss))
  } else if (!is.null(rule$cutoff)) {
    positive <- rule$positive + 1
    others <- which.max(replace(probabilities, positive, -1))
    called <- if (probabilities[positive] >= rule$cutoff) positive else others
  }
  unsure <- !is.null(rule$no_call_below) && probabilities[min(called, n)] < rule$no_call_below
  if (unsure) n + 1 else called
}

predict_classes <- function(model, x, design) {
  rule <- model$decision
  probabilities <- t(vapply(seq_len(nrow(x)), function(i) {
    stated <- class_probabilities(model$predictor, x[i, ], design[i, ])
    if (!is.null(rule$priors)) stated <- stated * rule$priors / (model$class_sizes + 1)
    stated / sum(stated)
  }, numeric(length(model$classes))))
  calls <- c(model$classes, "no call")[apply(probabilities, 1, call_of, rule = rule)]
  setNames(data.frame(calls, probabilities, stringsAsFactors = FALSE), c("prediction", model$classes))
}

# A number, or survival

predict_linear <- function(model, x, design, times) {
  p <- model$predictor
  centred <- pmin(pmax(t(x), p$low), p$high) - p$means
  score <- p$level + colSums(replace(centred, is.na(centred), 0) * p$coef)
  if (ncol(design)) score <- score + drop(design %*% p$covariate_coef)
  if (model$outcome == "survival") {
    hazard <- c(0, p$cumulative_hazard)[findInterval(times, p$event_times) + 1]
    result <- data.frame(score, exp(score), exp(-outer(exp(score), hazard)))
    return(setNames(result, c("risk", "relative hazard", sprintf("survival at %g", times))))
  }
  unknown <- is.na(t(x)) * p$coef
  reach <- p$quantile * sqrt(p$scale^2 + colSums(unknown * (p$covariance %*% unknown)))
  result <- cbind(prediction = score, lower = score - reach, upper = score + reach)
  if (p$kind == "log-linear") result <- t(t(exp(result)) * c(p$smearing, 1, 1))
  data.frame(if (p$positive) pmax(result, 0) else result)
}

# The entry points

predict_panel <- function(data, times = NULL, panel = model) {
  if (nrow(data) == 0) stop("The table holds no sample.", call. = FALSE)
  features <- panel$features
  x <- t(transformed(data, panel$transform, features$names))
  measured <- rep(colSums(!is.na(x)) > 0 | !anyNA(features$absent), each = nrow(x))
  x <- t(ifelse(is.na(x) & measured, features$absent, x) + features$shift)
  far <- abs(t(x) - features$mean) > 6 * features$sd & features$sd > 0
  if (any(far, na.rm = TRUE)) {
    warning("Far from the training values: ", toString(features$names[rowSums(far, TRUE) > 0]),
            ". Check the units; those predictions are guesses.", call. = FALSE)
  }
  design <- design_of(data, panel$covariates)
  if (panel$outcome == "classes") return(predict_classes(panel, x, design))
  predict_linear(panel, x, design, if (is.null(times)) panel$times else times)
}

read_samples <- function(path) {
  lines <- sub("^\ufeff", "", readLines(path, encoding = "UTF-8", warn = FALSE))
  header <- gsub('"[^"]*"', "", lines[1])
  separator <- Find(function(mark) grepl(mark, header, fixed = TRUE), c("\t", ";"), nomatch = ",")
  cells <- read.table(text = lines, sep = separator, quote = '"', comment.char = "",
                      colClasses = "character", na.strings = character(), encoding = "UTF-8")
  if (separator == ";") cells[-1, ] <- lapply(cells[-1, ], sub, pattern = "^(-?[0-9]*),([0-9])",
                                              replacement = "\\1.\\2")
  setNames(cells[-1, , drop = FALSE], trimws(unlist(cells[1, ])))
}

csv_cells <- function(values) {
  if (is.numeric(values)) return(sprintf("%.15g", values))
  # A spreadsheet would run text that starts like a formula.
  formula <- grepl("^\\s*[=+@-]", values) & !grepl("^[+-]?[0-9]+(\\.[0-9]+)?$", values)
  paste0('"', ifelse(formula, "'", ""), gsub('"', '""', enc2utf8(values), fixed = TRUE), '"')
}

main <- function(paths) {
  if (!length(paths) %in% 1:2) stop("Give a table of samples, and where to write.", call. = FALSE)
  if (length(paths) == 2 && file.exists(paths[2]) && anyDuplicated(normalizePath(paths))) {
    stop("The predictions would replace the samples. Write elsewhere.", call. = FALSE)
  }
  data <- read_samples(paths[1])
  inputs <- c(model$features$names, model$transform$total_column, model$transform$references,
              unlist(lapply(model$covariates, `[[`, "name")))
  named <- !names(data)[1] %in% inputs && !anyDuplicated(data[[1]])
  result <- c(list(sample = if (named) data[[1]] else seq_len(nrow(data))), predict_panel(data))
  rows <- do.call(paste, c(unname(lapply(result, csv_cells)), sep = ","))
  header <- paste(csv_cells(names(result)), collapse = ",")
  writeLines(c(header, rows), if (length(paths) == 2) paths[2] else stdout(), useBytes = TRUE)
}

if (sys.nframe() == 0) main(commandArgs(trailingOnly = TRUE))
