"""Cut a long record into stretches that can be searched side by side, and join them again."""
