"""Pillar I: the SEIRD model, its stepping, and the demand that follows."""
