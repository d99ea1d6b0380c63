"""A transient simulation of any line, which shares only fluid properties and friction with the detector."""
