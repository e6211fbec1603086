"""The page of `learn --report`: each follower's data, and what was learned from them."""
