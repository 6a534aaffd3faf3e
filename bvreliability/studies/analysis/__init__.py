"""One call from data to findings: the search, its verdicts, and their wording."""
