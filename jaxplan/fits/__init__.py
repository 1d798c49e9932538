"""A calibration that can be saved, and its file."""
