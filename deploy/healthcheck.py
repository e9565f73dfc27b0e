"""The image's health check. It finds the server from the same variables that configure it."""

import os
import ssl
import sys
from http.client import HTTPConnection, HTTPSConnection

port = int(os.environ["AIOHG_PORT"])
prefix = ("/" + os.environ.get("AIOHG_URL_PREFIX", "").strip("/")).rstrip("/")
if os.environ.get("AIOHG_TLS_CERT"):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False  # the certificate names the public host, not loopback
    context.verify_mode = ssl.CERT_NONE
    connection = HTTPSConnection("127.0.0.1", port, timeout=4, context=context)
else:
    connection = HTTPConnection("127.0.0.1", port, timeout=4)
connection.request("GET", prefix + "/-/readyz")
reply = connection.getresponse()
print(reply.read().decode(), end="")
sys.exit(reply.status != 200)
