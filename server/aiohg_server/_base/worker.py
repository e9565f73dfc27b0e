"""Which of the server's processes this is."""

number = 0  # counted from 0. A replacement gets that of the one that died.
