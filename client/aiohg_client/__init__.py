"""An asynchronous Mercurial client."""
