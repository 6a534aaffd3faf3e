"""Covariates: plain columns, formulas, and the recipes that make them for new rows."""
