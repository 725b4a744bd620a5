"""The loads: their rooms, their back-up controllers, and the process that hosts their agents."""
