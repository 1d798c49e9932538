"""Figures in one style, each a single panel that stays legible at a phone's width."""
