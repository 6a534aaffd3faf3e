"""Probability: the three-state chain, written once, and the BVGE law."""

from bvreliability.distributions import jets as jets
