"""What the revlogs mean: changesets, manifests, files, and the names and phases over them."""
