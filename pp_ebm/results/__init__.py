"""Holds the result type and writes its files. Nothing here imports torch."""
