"""Reading tables that have a row for each sighting."""
