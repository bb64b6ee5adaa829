# The 1978-1990 model in JAGS, one chain on each core.
# Rscript turnout_jags.R FOLDER CHAINS ADAPTATION DRAWS
suppressMessages(library(rjags))
arguments <- commandArgs(trailingOnly = TRUE)
sizes <- as.integer(arguments[2:4])
read <- function(name) unname(as.matrix(read.csv(file.path(arguments[1], name), header = FALSE)))

model <- "model {
  outcome <- X %*% beta
  misreport <- Z %*% gamma
  for (i in 1:N) {
    voting[i] <- phi(outcome[i] + by_year[year[i]] + by_region[region[i]])
    boasting[i] <- phi(misreport[i])
    reported[i] ~ dbern(voting[i] + (1 - voting[i]) * boasting[i])
  }
  # The validation sample is the same people, so it shares their probabilities.
  for (j in 1:M) { claimed[j] ~ dbern(boasting[nonvoter[j]]) }
  for (k in 1:K) { beta[k] ~ dnorm(0, 1 / 2.5^2) }
  for (l in 1:L) { gamma[l] ~ dnorm(0, 1 / 2.5^2) }
  for (t in 1:max(year)) { by_year[t] ~ dnorm(0, 1 / spread[1]^2) }
  for (r in 1:max(region)) { by_region[r] ~ dnorm(0, 1 / spread[2]^2) }
  for (g in 1:2) { spread[g] ~ dnorm(0, 1) T(0, ) }
}"

X <- read("X.csv")
Z <- read("Z.csv")
rows <- read("rows.csv")
start <- read("start.csv")[, 1]
nonvoter <- which(rows[, 2] == 0)
data <- list(
  X = X, Z = Z, reported = rows[, 1], year = rows[, 3], region = rows[, 4], nonvoter = nonvoter,
  claimed = rows[nonvoter, 1], N = nrow(X), M = length(nonvoter), K = ncol(X), L = ncol(Z)
)
parts <- c("beta", "gamma", "spread", "by_year", "by_region")
inits <- split(start, rep(parts, c(ncol(X), ncol(Z), 2, max(rows[, 3]), max(rows[, 4]))))

run_chain <- function(chain) {
  seeded <- c(inits, .RNG.name = "base::Mersenne-Twister", .RNG.seed = chain)
  sampler <- jags.model(textConnection(model), data, seeded, n.adapt = sizes[2], quiet = TRUE)
  took <- system.time(draws <- coda.samples(sampler, parts[1:3], sizes[3], progress.bar = "none"))
  path <- file.path(arguments[1], paste0("chain", chain, ".csv"))
  write.csv(cbind(draws[[1]], seconds = took[["elapsed"]]), path, row.names = FALSE)
}
invisible(parallel::mclapply(seq_len(sizes[1]), run_chain, mc.cores = sizes[1]))
