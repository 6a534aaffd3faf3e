"""Intervals, tests, prediction errors, Bayes estimates and goodness of fit."""
