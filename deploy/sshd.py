"""Start OpenSSH in the container, as the server's own account and with its AIOHG_* settings.

Arguments go to sshd, and take precedence over the options below.
"""

import os
import subprocess
import sys

HOST_KEY = "/etc/aiohg/ssh_host_ed25519_key"

if not os.path.exists(HOST_KEY):
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", HOST_KEY], check=True)

# A session starts with an empty environment.
variables = " ".join(
    '"{}={}"'.format(name, value.replace("\\", "\\\\").replace('"', '\\"'))
    for name, value in os.environ.items()
    if name.startswith("AIOHG_") or name in ("PATH", "TMPDIR")
)
options = {
    "Port": "2222",
    "HostKey": HOST_KEY,
    "PidFile": "none",
    "AllowUsers": "aiohg",
    "AuthorizedKeysFile": os.environ["AIOHG_AUTHORIZED_KEYS"],
    "AuthenticationMethods": "publickey",
    "DisableForwarding": "yes",
    "PermitTTY": "no",
    "PermitUserRC": "no",
    "ClientAliveInterval": "60",
    "SetEnv": variables,
}
words = [*sys.argv[1:], *(f"-o{name}={value}" for name, value in options.items())]
os.execv("/usr/sbin/sshd", ["/usr/sbin/sshd", "-D", "-e", "-f", os.devnull, *words])
