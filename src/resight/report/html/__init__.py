"""Results as self-contained web pages, and as displays in notebooks."""
