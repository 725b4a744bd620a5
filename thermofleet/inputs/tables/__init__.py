"""Tables as people save them: cells, numbers, times and layout. It knows nothing of what they describe."""
