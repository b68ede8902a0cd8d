"""What fails, and measurements of the cracks that result. Internal to perisim."""
