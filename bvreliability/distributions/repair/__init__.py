"""A pair whose components are repaired: how it moves, and how often both are down."""
