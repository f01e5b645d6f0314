"""Backends, formulations and callback sets side by side, under equal limits."""
