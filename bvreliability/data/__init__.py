"""Files, frames and formulas in; validated records and designs out."""
