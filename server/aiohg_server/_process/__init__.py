"""The command and its processes. Only this layer knows every part, and wires them together."""
