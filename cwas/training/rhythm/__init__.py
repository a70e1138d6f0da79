"""Fit the network that hears beats and bars. It needs scores alone, and no sound."""
