"""Builds the report page, a single HTML file that works offline."""
