"""Study files and data tables in: validated, then turned into arrays."""
