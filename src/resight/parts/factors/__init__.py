"""Parts for the user's own factors, which may be hidden or misclassified."""
