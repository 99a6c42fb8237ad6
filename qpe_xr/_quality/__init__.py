"""Quality indices, one to a file, and the ``qi`` accessor."""
