"""Pillar II: the central stockpile of a durable, and the schedule of a single-use resource."""
