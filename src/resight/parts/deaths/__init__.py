"""Parts for reported deaths and their causes, and for leaving the study area for good."""
