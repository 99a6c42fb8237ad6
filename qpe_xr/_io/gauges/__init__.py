"""Rain-gauge files as people save them."""
