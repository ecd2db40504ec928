"""Labelled scenes, patches and synthetic images."""
