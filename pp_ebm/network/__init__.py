"""Defines the U-Net that turns an image into maps, with its training targets and losses."""
