"""The parallel jump-diffusion sampler."""
