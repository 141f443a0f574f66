"""Reading people's files into a study's tables, and writing those tables out again."""
