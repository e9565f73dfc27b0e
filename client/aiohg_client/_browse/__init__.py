"""Reading a server without a clone.

hgweb's pages say which changesets and files there are. What they show only in part (a changeset's
fields, the source of a copy) is read from a small bundle, and diffs are made here.
"""
