"""Growth, bycatch and juvenile survival. Private."""
