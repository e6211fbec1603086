"""From samples to a verdict and a controller, in three stages."""

from datasync_core.design.known_plant import model_based
from datasync_core.design.stages import design_follower, recheck

__all__ = ["design_follower", "model_based", "recheck"]
