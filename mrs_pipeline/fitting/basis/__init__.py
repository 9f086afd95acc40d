"""The basis fit."""
