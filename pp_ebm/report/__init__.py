"""Draws the pictures, plots and report page, and holds the table of output formats."""
