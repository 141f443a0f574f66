"""What `resight init` writes: settings for the reader, and a first model, drafted from a look at
the data.

Nothing here reads a study. It only proposes settings, and the one reader then tries them.
"""
