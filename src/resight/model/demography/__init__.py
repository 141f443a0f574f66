"""The life cycle that survival and breeding imply, for projecting a population."""
