"""The SSH front: one connection's commands, on the standard streams that sshd gives us."""
