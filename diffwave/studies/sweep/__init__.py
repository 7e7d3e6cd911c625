"""Ensembles: many variants of one case, run on every device and gathered under labels."""
