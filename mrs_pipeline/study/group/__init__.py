"""The tables of a whole study."""
