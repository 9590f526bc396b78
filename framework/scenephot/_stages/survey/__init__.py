"""What the patches of sky share: one list of stars, and one solution for the camera's response."""
