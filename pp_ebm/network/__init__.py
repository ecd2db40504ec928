"""The U-Net, its targets and its losses."""
