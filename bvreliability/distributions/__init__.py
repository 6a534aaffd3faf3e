"""Probability: the three-state chain, written once, and the BVGE law."""
