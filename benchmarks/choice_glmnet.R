# Usage: Rscript choice_glmnet.R DATA.csv LAMBDAS.txt
# Prints the seconds that the path takes, and then its objective at each lambda.
suppressMessages(library(glmnet))
files <- commandArgs(trailingOnly = TRUE)
survey <- read.csv(files[1])
lambdas <- scan(files[2], quiet = TRUE)
x <- as.matrix(survey[-1])
y <- factor(survey$vote)
n <- nrow(x)

run <- function() glmnet(x, y, family = "multinomial", lambda = lambdas / n)
seconds <- Inf
for (attempt in seq_len(if (n < 10000) 5 else 1)) {
  seconds <- min(seconds, system.time(fit <- run())[["elapsed"]])
}

spreads <- sqrt(colMeans(scale(x, scale = FALSE)^2))
penalty <- Reduce(`+`, lapply(fit$beta, function(beta) colSums(abs(as.matrix(beta)) * spreads)))
cat(seconds, format(deviance(fit) / 2 + lambdas * penalty, digits = 15), sep = "\n")
