"""Statistics of a seizure diary. They need no Django, so that simulated diaries can test them."""
