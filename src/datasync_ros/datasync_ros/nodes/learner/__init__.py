"""datasync_learner: from a follower's data to its gains."""
