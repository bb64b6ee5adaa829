# Parallel tempering by mcmc::temper on two round Normal modes, started in the first.
# Arguments, each a list with commas: centres, scales, weights, temperatures, sweeps, seed.
# Prints the processor seconds, the evaluations, and whether each cold draw is in the second mode.
library(mcmc)
given <- lapply(strsplit(commandArgs(trailingOnly = TRUE), ","), as.numeric)
centres <- matrix(given[[1]], ncol = 2)
first <- centres[, 1]
second <- centres[, 2]
scales <- given[[2]]
heights <- log(given[[3]]) - length(first) * log(scales)
temperatures <- given[[4]]
count <- length(temperatures)
set.seed(given[[6]])

evaluations <- 0
halves <- 0.5 / scales^2
log_density <- function(state) {
  evaluations <<- evaluations + 1
  x <- state[-1]
  a <- heights[1] - halves[1] * sum((x - first)^2)
  b <- heights[2] - halves[2] * sum((x - second)^2)
  (max(a, b) + log1p(exp(-abs(a - b)))) / temperatures[state[1]]
}

steps <- as.list(2.4 * sqrt(prod(scales) * temperatures / length(first)))
neighbours <- abs(outer(1:count, 1:count, "-")) == 1
start <- matrix(first, count, length(first), byrow = TRUE)
seconds <- system.time(
  run <- temper(log_density, start, neighbours, given[[5]], nspac = 2 * count, scale = steps,
                parallel = TRUE)
)
cold <- t(run$batch[, 1, ])
is_second <- colSums((cold - second)^2) < colSums((cold - first)^2)
cat(seconds[["user.self"]], evaluations, 1 * is_second)
