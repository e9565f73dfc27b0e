"""hgweb's `json` and `raw` styles, which scripts read. They answer exactly as hgweb does."""
