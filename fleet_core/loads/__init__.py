"""The physics of loads and their local rules, which the emulator and the controllers share."""
