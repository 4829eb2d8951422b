"""Importing this makes the process refuse every connection that is not to loopback."""

import ipaddress
import sys


def _refuse_other_hosts(event, arguments):
    if event == "socket.connect" and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    elif event == "socket.getaddrinfo":
        host = arguments[0]
    else:
        return
    try:
        allowed = host in ("localhost", None) or ipaddress.ip_address(host).is_loopback
    except ValueError:
        allowed = False
    if not allowed:
        raise RuntimeError(f"Tests may connect to loopback only, not to {host}.")


sys.addaudithook(_refuse_other_hosts)
