"""The preset for several objectives."""
