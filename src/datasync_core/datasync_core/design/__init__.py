"""From samples to a verdict and a controller. Only `robust_gain` needs more than numpy."""

from datasync_core.design.known_plant import model_based
from datasync_core.design.verdict import design_follower
from datasync_core.design.verify import recheck

__all__ = ["design_follower", "model_based", "recheck"]
