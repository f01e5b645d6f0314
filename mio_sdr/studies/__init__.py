"""Experiments over many solves: backends side by side, and the simulation study."""
