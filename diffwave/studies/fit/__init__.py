"""Fitting a case to measured records.

`trials` and `unknowns` check what the user gave. `setups` decides which samples to compare and
when the run began, `runs` simulates, and `problem` lays the two side by side. `search` finds the
best values, `uncertainty` their errors, and `study` joins these steps into `fit`.
"""
