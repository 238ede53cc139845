# Sample a probit or a logit with MCMCpack or bayesm, from the files in a folder.
# Usage: Rscript binary.R FOLDER PACKAGE MODEL BURN DRAWS
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
burn <- as.integer(arguments[4])
draws <- as.integer(arguments[5])

read <- function(name) unname(as.matrix(read.table(name)))
d <- drop(read("d"))
w <- read("w")
b0 <- drop(read("mean"))
precision <- read("precision")
precision <- (precision + t(precision)) / 2

# bayesm's logit is multinomial: each unit has a row of zeros for D = 0, then its row for D = 1.
alternatives <- matrix(0, 2 * nrow(w), ncol(w))
alternatives[2 * seq_len(nrow(w)), ] <- w

sampler <- switch(paste(arguments[2], arguments[3]),
  "MCMCpack probit" = function(n) {
    MCMCpack::MCMCprobit(d ~ w - 1, burnin = 0, mcmc = n, b0 = b0, B0 = precision, seed = 1)
  },
  "MCMCpack logit" = function(n) {
    MCMCpack::MCMClogit(d ~ w - 1,
      burnin = 0, mcmc = n, b0 = b0, B0 = precision, seed = 1, tune = 2.38 / sqrt(ncol(w))
    )
  },
  "bayesm probit" = function(n) {
    bayesm::rbprobitGibbs(
      list(y = d, X = w), list(betabar = b0, A = precision), list(R = n, nprint = 0)
    )$betadraw
  },
  "bayesm logit" = function(n) {
    bayesm::rmnlIndepMetrop(
      list(y = d + 1, X = alternatives, p = 2), list(betabar = b0, A = precision),
      list(R = n, nprint = 0, nu = 100)
    )$betadraw
  }
)

set.seed(1)
invisible(sampler(10)) # loads the package, off the clock
seconds <- system.time(chain <- sampler(burn + draws))
writeBin(c(t(unclass(chain)[-seq_len(burn), ])), "draws")
cat(seconds[["user.self"]] + seconds[["sys.self"]], seconds[["elapsed"]], file = "seconds")
