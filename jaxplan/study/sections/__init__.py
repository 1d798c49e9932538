"""Sections of a study file that have a reader of their own."""
