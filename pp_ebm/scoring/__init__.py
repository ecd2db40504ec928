"""From an energy to scored objects."""
