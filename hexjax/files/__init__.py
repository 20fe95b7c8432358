"""Readers for the files that modellers have, and the format that results are saved in."""
