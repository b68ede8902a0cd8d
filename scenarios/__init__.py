"""What is simulated: the schema, units, shapes, loads and their arrays. Internal to perisim."""
