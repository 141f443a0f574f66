"""Saved fits: the file, and the migrations by which every earlier format still opens."""
