"""Pillar III: the daily split among regions, and whole-unit shipments."""
