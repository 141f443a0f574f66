"""Parts for models that count animals: newcomers, losses on capture and pup counts."""
