"""Shipments that take time: a flow on the network of places and days. Arrays in, and flows out."""
