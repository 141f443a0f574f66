"""Model families: their states, steps and observations. Private."""
