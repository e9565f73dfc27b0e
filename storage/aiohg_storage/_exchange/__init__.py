"""Moving history between repositories: the codecs, choosing what to send, applying it."""
