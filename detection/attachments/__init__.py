"""Videos and photos of episodes: checking them, storing them and sending them."""
