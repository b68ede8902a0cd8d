"""How time advances. Internal to perisim."""
