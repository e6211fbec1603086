"""From samples to a verdict and a controller, in three stages."""

from datasync_core.design.stages import design_follower, model_based, recheck

__all__ = ["design_follower", "model_based", "recheck"]
