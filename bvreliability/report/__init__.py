"""A page of sentences, tables and pictures, as HTML. It knows nothing of models."""
