"""The link to the broker: addresses, logins, connections and reconnecting."""
