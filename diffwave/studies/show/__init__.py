"""A case at rest, found in NumPy alone so that nothing is compiled.

`survey` gathers what `diffwave show` prints. `facets` and `rigging` give the hulls and the lines
as they are drawn, and `added_mass` is the rough one that goes into the natural periods.
"""
