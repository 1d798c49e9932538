"""The names of what can be reported. Importing this does not load JAX."""

WEEK = 7

#: Each signal that a study can name, and the series of the model that it measures.
SERIES_OF = {
    "cumulative_cases": "new_cases",
    "new_cases": "new_cases",
    "cumulative_deaths": "new_deaths",
    "new_deaths": "new_deaths",
    "admissions": "admissions",
    "hospital": "hospital",
    "ward": "ward",
    "icu": "icu",
    "ventilated": "ventilated",
}
SIGNALS = tuple(SERIES_OF)
CUMULATIVE = ("cumulative_cases", "cumulative_deaths")

FLOWS = ("new_cases", "new_deaths", "admissions")
CENSUSES = ("hospital", "ward", "icu", "ventilated")
SERIES = FLOWS + CENSUSES
