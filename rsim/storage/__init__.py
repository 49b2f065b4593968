"""Run folders: where they live, and the formats of the files in them."""
