"""Find and count small, crowded objects in images with marked point processes."""
