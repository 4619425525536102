# glmnet at the best penalty that keeps at most ten features: Rscript batches_peers.R train test
suppressMessages(library(glmnet))
files <- commandArgs(trailingOnly = TRUE)
train <- read.csv(files[1])
survival <- "time" %in% names(train)
y <- if (survival) cbind(time = pmax(train$time, 0.5), status = train$event) else train$label
x <- as.matrix(train[startsWith(names(train), "x")])
fit <- cv.glmnet(x, y, family = if (survival) "cox" else "binomial", foldid = seq_len(nrow(x)) %% 5 + 1, dfmax = 30)
allowed <- which(fit$nzero <= 10 & fit$nzero > 0)
penalty <- fit$lambda[allowed[which.min(fit$cvm[allowed])]]
cat(predict(fit, as.matrix(read.csv(files[2])), s = penalty, type = "response"))
