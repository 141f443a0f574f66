"""What a part must say, and how parts are assembled into a `Likelihood`. Private."""
