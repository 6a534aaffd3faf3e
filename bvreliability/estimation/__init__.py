"""The censored likelihood and its maximisation, on arrays."""
