"""What stops a follower: monitors, the stopping distance, and the operator's orders."""
