"""Fitting the epidemic to reported counts, and drawing futures from the fit."""
