"""What each kind of table means: counts, populations, forecasts, values and scenarios."""
