"""What every layer builds on: matrices, spectra, rules and the prepared problem."""
