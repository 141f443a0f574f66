"""Files to a checked `Study`. Private: use the names that `resight` exports."""
