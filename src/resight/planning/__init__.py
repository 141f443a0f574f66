"""Study design. Private."""
