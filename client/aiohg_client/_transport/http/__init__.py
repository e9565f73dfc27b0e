"""The transport over HTTP and HTTPS."""
