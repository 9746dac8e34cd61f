"""The penalties. ``penalty="name"`` is built by ``build(variable, variation)`` in ``_name.py``."""
