# Serves job_entrants.py: loads a job from a folder of doubles, then answers each line of its input with one line.
# A number is a threshold to fit the path at.
suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
stored <- function(name) file.path(arguments[1], name)
doubles <- function(name) readBin(stored(name), "double", file.size(stored(name)) / 8)
y <- doubles("y")
lambda <- doubles("lambda")
folds <- as.integer(arguments[3])
x <- if (file.exists(stored("starts"))) {
  starts <- doubles("starts")
  Matrix::sparseMatrix(i = doubles("indices"), p = starts, x = doubles("values"), index1 = FALSE,
                       dims = c(length(y), length(starts) - 1))
} else {
  matrix(doubles("values"), length(y))
}
glmnet.control(fdev = 0, devmax = 1)

fit <- function(threshold) {
  shared <- list(quote(x), quote(y), family = arguments[2], lambda = lambda, standardize = FALSE, thresh = threshold)
  if (folds == 0) return(do.call("glmnet", shared))
  do.call("cv.glmnet", c(shared, list(foldid = (seq_along(y) - 1) %% folds + 1)))
}

input <- file("stdin", "r")
while (length(request <- readLines(input, 1)) > 0) {
  if (request == "least error") {
    cat(format(min(model$cvm), digits = 17))
  } else if (startsWith(request, "write ")) {
    writeBin(as.vector(as.matrix(coef(model))), substring(request, 7))
  } else if (request != "ready") {
    model <- fit(as.numeric(request))
  }
  # Garbage is collected between the fits, so that none pays for the last one's.
  if (grepl("^[a-z]", request)) invisible(gc())
  cat("\n")
  flush(stdout())
}
