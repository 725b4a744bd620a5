"""A broker of our own: finding one, configuring it, and starting and stopping it."""
