"""Maximum likelihood estimates, with their intervals."""
