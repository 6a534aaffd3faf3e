"""The likelihood of a repaired pair, on the spells of its history."""
