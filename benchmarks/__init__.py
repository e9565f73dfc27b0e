"""Measure aiohg beside stock Mercurial. Run `python -m benchmarks --help`."""
