"""Holds the small helpers that every layer may use."""
