"""What every layer uses: settings, errors, threads, metrics and logs."""
