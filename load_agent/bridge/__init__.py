"""The bridge, which makes real units on smart plugs members of a fleet."""
