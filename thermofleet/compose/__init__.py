"""What runs inside the containers of compose/compose.yaml and compose/stack.yaml."""
