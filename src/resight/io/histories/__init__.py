"""Reading capture histories: a row of codes for each animal, with one code for each occasion.

`wide` finds the histories in a sheet, as the readers in `programs` do in other programs' files.
`conversion` then turns them into a study's tables, after `codes` has given each code a meaning.
"""
