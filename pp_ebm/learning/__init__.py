"""Training of the network and of the energy."""

from pp_ebm.learning.contrastive import Contrastive
from pp_ebm.learning.detection import Detection

__all__ = ["Contrastive", "Detection"]
