"""AMARES, VARPRO, CFIT, HLSVD and Padé as quantifiers."""
