"""The sections of the report. `_order.py` lists them."""
