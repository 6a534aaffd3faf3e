"""What a fit returns: the statsmodels face of the inference layer."""
