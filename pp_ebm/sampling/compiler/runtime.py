"""Starts Warp without its greeting."""

import functools
import os

import torch
import warp as wp

STANDARD_ERROR = 2


@functools.cache
def start_warp() -> None:
    """Initialise Warp once, hiding its banner and, on a machine without CUDA, its warning about the driver."""
    wp.config.log_level = max(wp.config.log_level, wp.LOG_WARNING)
    if torch.cuda.is_available():
        wp.init()
        return
    # Warp's native code warns on standard error that there is no CUDA driver, which is no news on a laptop.
    saved, nowhere = os.dup(STANDARD_ERROR), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(nowhere, STANDARD_ERROR)
        wp.init()
    finally:
        os.dup2(saved, STANDARD_ERROR)
        os.close(saved)
        os.close(nowhere)
