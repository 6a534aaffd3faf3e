"""What follows from a fit to repaired pairs: predictions, forecasts, tests and checks."""
