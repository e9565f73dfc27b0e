"""History as people read it: the data behind both the pages and the API. All of it blocks."""
