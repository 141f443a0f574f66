"""From a likelihood to posterior draws or to a maximum, and the saved file. Private."""
