# A prediction model exported by hdbayes. It needs only base R.
#
#   Rscript THIS_FILE samples.csv [predictions.csv] [--as-is]
#
# or, in R:  source("THIS_FILE"); predict_panel(my_data_frame)
#
# Samples are in rows, and columns are found by name. An empty cell or NA is a missing value.
# Give values as they were measured: any transform is applied here. A sample that the model
# cannot speak for gets no call, and its status says why.

predict_panel <- local({ # Nothing else enters your workspace.

model <- MODEL_GOES_HERE

# Reading the inputs

tidy <- function(text) trimws(gsub("[\\s\u00a0]+", " ", enc2utf8(as.character(text)), perl = TRUE))
spelt <- function(text, pattern) grepl(sprintf("^(%s)$", pattern), text, ignore.case = TRUE, perl = TRUE)
is_gap <- function(cells) is.na(cells) | spelt(tidy(cells), model$spellings$gap)
as_numbers <- function(cells) suppressWarnings(as.numeric(if (is.numeric(cells)) cells else tidy(cells)))
refuse <- function(...) stop(sprintf(...), call. = FALSE)

positions_of <- function(data, name) {
  found <- which(tidy(names(data)) == tidy(name))
  if (length(found)) found else which(names(data) == make.names(name)) # As read.csv rewrites it.
}

cells_of <- function(data, name) {
  found <- positions_of(data, name)
  if (length(found) != 1) refuse("The table must have one column called '%s', but has %d.", name, length(found))
  data[[found]]
}

numbers_of <- function(data, name) {
  cells <- cells_of(data, name)
  bad <- which(!is_gap(cells) & !is.finite(as_numbers(cells)))[1]
  if (!is.na(bad)) refuse("'%s' is '%s' in row %d, where a number is needed.", name, tidy(cells[bad]), bad)
  as_numbers(cells)
}

columns_of <- function(data, names) matrix(unlist(lapply(names, numbers_of, data = data)), nrow(data))

# The column of ids: by its title, or else the first of distinct words. It is never a feature.
id_column <- function(data) {
  needed <- c(model$features$names, model$transform$total_column, model$transform$references, model$batch$name,
              unlist(lapply(model$covariates, `[[`, "name")))
  others <- setdiff(seq_along(data), unlist(lapply(needed, positions_of, data = data)))
  titled <- unlist(lapply(model$spellings$ids, function(id) others[spelt(names(data)[others], id)]))
  worded <- function(cells) !anyDuplicated(cells) && any(is.na(as_numbers(cells)) & !is_gap(cells))
  id <- Find(function(j) !all(is_gap(data[[j]])), titled)
  if (is.null(id)) Find(function(j) worded(data[[j]]), others) else id
}

# Each sample's total, from its own column or from a whole table of counts.
totals_of <- function(data, transform) {
  if (length(positions_of(data, transform$total_column)) || ncol(data) < c(transform$fewest_to_add, Inf)[1]) {
    return(columns_of(data, transform$total_column))
  }
  apart <- c(id_column(data), unlist(lapply(transform$not_added, positions_of, data = data)))
  counts <- matrix(unlist(lapply(data[setdiff(seq_along(data), apart)], as_numbers)), nrow(data))
  cbind(rowSums(pmax(counts, 0), na.rm = TRUE))
}

# The transformed `values`, and which of them the transform should not have been given.
transformed <- function(data, transform, given) {
  if (is.null(transform)) return(list(values = given, impossible = FALSE))
  side <- if (!is.null(transform$references)) columns_of(data, transform$references)
  if (transform$name == "ranks") {
    n <- rowSums(!is.na(side))
    below <- apply(given, 2, function(value) rowSums(side < value, TRUE) + rowSums(side <= value, TRUE))
    scores <- matrix(qnorm((below + 1) / (2 * n + 2)), nrow(given))
    return(list(values = replace(scores, is.na(given) | 2 * n < ncol(side), NA), impossible = FALSE))
  }
  total <- Inf
  if (transform$name == "log-cpm") {
    if (is.null(side)) side <- totals_of(data, transform)
    side[which(rowSums(side < 0) > 0 | rowSums(side) == 0), ] <- NA
    total <- if (is.null(transform$references)) side[, 1] else transform$depth * exp(rowMeans(log(side + 0.5)))
    values <- log1p(pmax(given, 0) * 1e6 / total) / log(2)
  } else {
    logarithm <- function(values) getExportedValue("base", transform$name)(pmax(values, transform$floor))
    values <- logarithm(given) - if (is.null(side)) 0 else rowMeans(logarithm(side))
    if (transform$name != "log1p") return(list(values = values, impossible = FALSE))
  }
  logged <- transform$takes_counts & rowSums(given > transform$largest_log, TRUE) == 0 &
    rowSums(given %% 1 > 0, TRUE) > rowSums(given != 0, TRUE) / 2
  list(values = values, impossible = !is.na(given) & (given < 0 | transform$takes_counts & given > total | logged) %in% TRUE)
}

# The panel's values on the model's scale. A gap may stand for a low value, unless all is empty.
read_features <- function(data, batch) {
  features <- model$features
  read <- transformed(data, model$transform, columns_of(data, features$names))
  x <- read$values
  filled <- is.na(x) & !(rowSums(!is.na(x)) == 0 & anyNA(features$absent))
  x[filled] <- features$absent[col(x)[filled]]
  known <- is.finite(batch) & !is.null(model$batch$shifts)
  if (any(known)) x[known, ] <- x[known, ] * model$batch$stretches[batch[known], ] + model$batch$shifts[batch[known], ]
  list(x = x * features$stretch[col(x)] + features$shift[col(x)], impossible = read$impossible)
}

# Each number or level's position. NA is a gap, and Inf is neither.
read_covariate <- function(covariate, data) {
  cells <- cells_of(data, covariate$name)
  key <- function(text) sub("^(-?[0-9]+)\\.0*$", "\\1", gsub(" ", "", tolower(tidy(text))))
  found <- as_numbers(cells)
  if (!is.null(covariate$levels)) {
    found <- match(tidy(cells), covariate$levels)
    # read.csv makes FALSE of a column of F.
    for (text in list(cells, if (is.logical(cells)) substr(cells, 1, 1) else cells)) {
      found <- ifelse(is.na(found) & !is.na(cells), match(key(text), key(covariate$levels)), found)
    }
  }
  ifelse(is.na(found) & !is_gap(cells), Inf, found)
}

coded <- function(covariate, found) {
  columns <- if (is.null(covariate$levels)) cbind(found) else outer(found, seq_along(covariate$levels)[-1], "==")
  design <- t((t(columns) - covariate$means) / covariate$scales)
  design[!is.finite(found), ] <- 0
  design
}

# The status

covariate_faults <- function(covariate, found) {
  wrong <- is.infinite(found) | (found < covariate$bounds[1] | found > covariate$bounds[2]) %in% TRUE
  if (!is.null(covariate$codes)) wrong <- !is.na(found) & !found %in% covariate$codes
  fault <- if (length(c(covariate$levels, covariate$codes))) "has an unknown level" else "is out of range"
  missing <- is.na(found) & !covariate$may_be_missing
  ifelse(wrong | missing, paste(covariate$name, ifelse(wrong, fault, "is missing")), NA)
}

# Why the model cannot speak for each sample's values, if it cannot; and which are `wild`.
feature_faults <- function(x, impossible) {
  domain <- model$domain
  z <- t((t(x) - model$features$mean) / ifelse(model$features$sd > 0, model$features$sd, Inf))
  z[impossible] <- Inf
  wild <- !is.na(z) & t(t(z) < domain$low | t(z) > domain$high)
  n_wild <- rowSums(wild)
  n_missing <- rowSums(is.na(z))
  leading <- replace(z, wild, NA)[, seq_len(nrow(domain$precision)), drop = FALSE]
  capped <- replace(pmin(pmax(leading, -domain$cap), domain$cap), is.na(leading), 0)
  unlike <- rowSums(capped %*% domain$precision * capped) > domain$limits[rowSums(!is.na(leading)) + 1]
  fault <- ifelse(unlike, "unlike the training samples", NA)
  fault[n_missing > domain$most_missing] <- "too many values are missing"
  fault[n_wild > domain$most_slips | (n_wild > 0 & n_wild + n_missing == ncol(z))] <- "the values are on another scale"
  list(fault = fault, wild = wild)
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

# Of one sample: a number, or one for each class.
linear_score <- function(p, x, design) {
  centred <- pmin(pmax(x, p$low), p$high) - p$means
  drop(replace(centred, is.na(centred), 0) %*% p$coef + if (length(design)) design %*% p$covariate_coef else 0)
}

class_probabilities <- function(p, x, design) {
  if (p$kind == "cumulative") return(pmax(diff(c(0, plogis(p$thresholds - linear_score(p, x, design)), 1)), 1e-15))
  log_prior <- pmax(log(softmax(drop(p$prior %*% c(1, design)))), -35)
  if (p$kind == "gaussian" && length(design)) x <- x - drop(design %*% p$slopes)
  total <- 0
  for (setting in p$settings) {
    evidence <- if (p$kind == "softmax") p$intercepts + linear_score(p, x, design) else class_evidence(p, setting, x)
    odds <- exp(log_prior + tcrossprod(as.vector(evidence - max(evidence)), p$scales))
    total <- total + drop(odds %*% (setting$weights / colSums(odds)))
  }
  pmax(total, 1e-15) / sum(pmax(total, 1e-15))
}

# An aligned model averages over the mixes of classes that its cohort may have.
over_mixes <- function(p, mixes, x, design) {
  if (is.null(mixes)) return(class_probabilities(p, x, design))
  each <- vapply(seq_along(mixes$weights), function(m) {
    chances <- mixes$odds[m, ] * class_probabilities(p, x * mixes$stretches[m, ] + mixes$shifts[m, ], design)
    chances / sum(chances)
  }, mixes$odds[1, ])
  drop(each %*% mixes$weights)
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
    stated <- over_mixes(model$predictor, model$mixes, x[i, ], design[i, ])
    if (!is.null(rule$priors)) stated <- stated * rule$priors / (model$class_sizes + 1)
    stated / sum(stated)
  }, numeric(length(model$classes))))
  calls <- c(model$classes, "no call")[apply(probabilities, 1, call_of, rule = rule)]
  setNames(data.frame(calls, probabilities, stringsAsFactors = FALSE), c("prediction", model$classes))
}

# A number, or survival

predict_linear <- function(model, x, design, times, is_new_batch) {
  p <- model$predictor
  score <- p$level + vapply(seq_len(nrow(x)), function(i) linear_score(p, x[i, ], design[i, ]), 0)
  if (model$outcome == "survival") {
    hazard <- approx(p$times, p$cumulative_hazard, times, rule = 2, ties = "ordered")$y
    result <- data.frame(score, exp(score), exp(-outer(exp(score), hazard)))
    if (is.null(p$spared)) return(setNames(result, c("risk", "relative hazard", sprintf("survival at %g", times))))
    # Each step's fall in survival counts only for those whom no competing event took first.
    reached <- function(h) exp(-outer(exp(score), pmin(p$cumulative_hazard, h)))
    result[-(1:2)] <- lapply(hazard, function(h) drop((cbind(1, reached(h))[, seq_along(p$times), drop = FALSE] - reached(h)) %*% p$spared))
    return(setNames(result, c("risk", "relative hazard", sprintf("incidence by %g", times))))
  }
  unknown <- is.na(t(x)) * p$coef
  reach <- p$quantile * sqrt(p$scale^2 + is_new_batch * p$new_batch_variance + colSums(unknown * (p$covariance %*% unknown)))
  result <- cbind(prediction = score, lower = score - reach, upper = score + reach)
  if (p$kind == "log-linear") result <- t(t(exp(result)) * c(p$smearing, 1, 1))
  data.frame(if (p$positive) pmax(result, 0) else result)
}

# The entry points

predict_panel <- function(data, times = NULL, as_is = model$as_is) {
  data <- as.data.frame(data, stringsAsFactors = FALSE, optional = TRUE)
  if (nrow(data) == 0) refuse("The table holds no sample.")
  if (is.null(times)) times <- model$times
  if (model$outcome == "survival" && !isTRUE(all(times >= 0 & times <= model$latest_time))) {
    refuse("The times must be from 0 to %.2g, in the unit of '%s'.", model$latest_time, model$predicts)
  }
  found <- lapply(model$covariates, read_covariate, data = data)
  named <- !is.null(model$batch$name) && length(positions_of(data, model$batch$name))
  batch <- if (named) read_covariate(model$batch, data) else rep(NA, nrow(data))
  read <- read_features(data, batch)
  judged <- feature_faults(read$x, read$impossible)
  faults <- do.call(cbind, c(Map(covariate_faults, model$covariates, found), list(judged$fault)))
  slips <- paste(model$features$names, "is impossible and counts as missing")[col(read$x)]
  reasons <- cbind(faults, ifelse(judged$wild & is.na(judged$fault), slips, NA))
  status <- apply(reasons, 1, function(row) if (all(is.na(row))) "ok" else paste(row[!is.na(row)], collapse = "; "))
  withheld <- rowSums(!is.na(faults)) > 0 & !as_is
  x <- replace(read$x, (judged$wild | withheld) & !as_is, NA)
  design <- do.call(cbind, c(list(matrix(0, nrow(x), 0)), Map(coded, model$covariates, found)))
  if (!is.null(model$batch)) design <- cbind(design, coded(model$batch, batch))
  design[withheld, ] <- 0
  classes <- model$outcome == "classes"
  result <- if (classes) predict_classes(model, x, design) else predict_linear(model, x, design, times, !is.finite(batch))
  result[withheld, ] <- NA
  if (classes) result[withheld, 1] <- "no call"
  if (any(status != "ok")) {
    warning(sprintf("%d of %d samples get no call, and %d have a status other than 'ok', such as: %s.",
                    sum(withheld), nrow(x), sum(status != "ok"), status[status != "ok"][1]), call. = FALSE)
  }
  setNames(data.frame(result, status, row.names = row.names(data), stringsAsFactors = FALSE), c(names(result), "status"))
}

read_text <- function(path) {
  bytes <- readBin(path, "raw", file.size(path))
  wide <- identical(bytes[1:2], as.raw(c(255, 254)))
  from <- if (wide) "UTF-16LE" else if (validUTF8(rawToChar(bytes))) "UTF-8" else "CP1252"
  gsub("^\ufeff|\r(?=\n)", "", iconv(list(bytes), from, "UTF-8", sub = "?"), perl = TRUE, useBytes = TRUE)
}

read_samples <- function(path) {
  text <- read_text(path)
  header <- sub("\n.*", "", gsub('"[^"]*"', "", text, useBytes = TRUE), useBytes = TRUE)
  mark <- Find(function(mark) grepl(mark, header, fixed = TRUE, useBytes = TRUE), c("\t", ";"), nomatch = ",")
  # A quote counts only where it encloses a whole cell, and not in 2" mass.
  pattern <- sprintf('(?:"((?:[^"]++|"")*+)"|([^%1$s\n]*))(%1$s|\n)', mark)
  text <- gsub(pattern, "\\1\\2\001\\3\002", paste0(text, "\n"), perl = TRUE, useBytes = TRUE)
  split <- function(text, end) strsplit(text, end, fixed = TRUE, useBytes = TRUE)
  rows <- lapply(split(paste0(split(text, "\001\n\002")[[1]], " "), paste0("\001", mark, "\002")), function(cells) {
    tidy(`Encoding<-`(gsub('""', '"', cells, fixed = TRUE, useBytes = TRUE), "UTF-8"))
  })
  rows <- Filter(function(cells) any(nzchar(cells)), rows)
  if (length(rows) < 2) refuse("The table holds no sample.")
  if (length(rows[[1]]) == length(rows[[2]]) - 1) rows[[1]] <- c("", rows[[1]]) # R leaves out the corner.
  ragged <- Find(function(cells) length(cells) != length(rows[[1]]), rows)
  if (length(ragged)) refuse("The line that starts '%s' has not as many cells as the first.", ragged[1])
  cells <- do.call(rbind, rows[-1])
  commas <- grepl("^[+-]?[0-9]*,[0-9]+([eE][+-]?[0-9]+)?$", cells)
  if (mark == ";" || !all(grepl("^[+-]?[1-9][0-9]{0,2},[0-9]{3}$", cells[commas]))) {
    cells[commas] <- sub(",", ".", cells[commas])
  }
  setNames(as.data.frame(cells, stringsAsFactors = FALSE), rows[[1]])
}

csv_cells <- function(values) {
  if (!is.character(values)) return(ifelse(is.na(values), "", sprintf("%.15g", values)))
  # A spreadsheet would run text that starts like a formula.
  formula <- grepl("^\\s*[=+@-]", values) & !grepl("^[+-]?[0-9]+(\\.[0-9]+)?$", values)
  paste0('"', ifelse(formula, "'", ""), gsub('"', '""', enc2utf8(values), fixed = TRUE), '"')
}

main <- function(arguments) {
  paths <- arguments[arguments != "--as-is"]
  if (!length(paths) %in% 1:2) refuse("Give a table of samples, and where to write.")
  if (!file.exists(paths[1])) refuse("There is no file called '%s'.", paths[1])
  if (length(paths) == 2 && file.exists(paths[2]) && anyDuplicated(normalizePath(paths))) {
    refuse("The predictions would replace the samples. Write elsewhere.")
  }
  data <- read_samples(paths[1])
  id <- id_column(data)
  result <- c(list(sample = if (is.null(id)) seq_len(nrow(data)) else data[[id]]),
              predict_panel(data, as_is = model$as_is || "--as-is" %in% arguments))
  rows <- do.call(paste, c(unname(lapply(result, csv_cells)), sep = ","))
  header <- paste(csv_cells(names(result)), collapse = ",")
  writeLines(c(header, rows), if (length(paths) == 2) paths[2] else stdout(), useBytes = TRUE)
}

predict_panel

})

if (sys.nframe() == 0) environment(predict_panel)$main(commandArgs(trailingOnly = TRUE))
