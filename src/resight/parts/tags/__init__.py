"""Parts for tags, brands and chips: their loss, their record and their renewal."""
