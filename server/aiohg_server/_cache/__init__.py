"""The bundle cache: large replies are built once, into files that all workers share."""
