"""The languages of a case file: TOML, and formulas."""
