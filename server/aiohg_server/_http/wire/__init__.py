"""What Mercurial clients and scripts use: `/REPO?cmd=NAME`, and bundles as files."""
