"""Find and count small, crowded objects in images with marked point processes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pp_ebm.errors import UserError

if TYPE_CHECKING:
    from pp_ebm.detection.detections import Detections
    from pp_ebm.detection.detector import Detector

__all__ = ["Detections", "Detector", "UserError"]


def __getattr__(name: str) -> Any:
    """Imported on first use, so that commands that need no torch start at once."""
    if name not in __all__:
        raise AttributeError(f"module 'pp_ebm' has no attribute '{name}'")
    return getattr(import_module(f"pp_ebm.detection.{name.lower()}"), name)
