"""Fits a figure's text to its size, by measuring the text as it will be drawn.

Read the parts in this order:

1. `fonts`: finds a font for each character.
2. `wrapping`: breaks a text into lines of a given length.
3. `collisions`: tells whether texts overlap or leave the page.
4. `ticks`: keeps the labels along an axis apart.
5. `legend`: puts a legend where it fits.
6. `engine`: places the panels, and centres the labels that they share.
7. `fitted`: the figure class that applies all of these.
"""
