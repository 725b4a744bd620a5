"""Break the containers of a Compose project on purpose, and heal them."""
