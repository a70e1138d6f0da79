"""Measure stems against true ones."""
