"""Reading tables that have a capture history for each animal."""
