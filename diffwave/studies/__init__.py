"""What is done with many runs, or in place of one: coefficients, optima, fits and sweeps."""
