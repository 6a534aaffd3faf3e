"""From a frame to validated records, and from logs to such frames."""
