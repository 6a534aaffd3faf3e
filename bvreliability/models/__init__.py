"""The model classes. Each family is one short file, and importing it registers it."""

from bvreliability.models import block_basu, bvge, freund, freund_shock, marshall_olkin

__all__ = ["block_basu", "bvge", "freund", "freund_shock", "marshall_olkin"]
