"""`analyze` on the history of repaired pairs."""
