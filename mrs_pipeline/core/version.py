"""The product's version, in a module that any layer can import."""

VERSION = "0.2.0"
