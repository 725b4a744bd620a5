"""The public protocol: its topics and messages, and their form as columns."""
