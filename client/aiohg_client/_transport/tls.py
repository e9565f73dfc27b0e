"""What hgrc asks of TLS with one host: pins, authorities, protocol and ciphers.

A pin is checked inside the handshake, so no request can precede it, with or without a proxy.
Each policy has a context of its own, which keeps its connections apart in a shared session.
"""

import hashlib
import re
import ssl
import warnings
from contextlib import suppress
from typing import NamedTuple, Self

from aiohg_storage import ConfigError
from aiohg_storage._base import printable, quoted
from aiohg_storage._config import Hgrc

from .expansion import expand

_PROTOCOLS = {
    "tls1.0": ssl.TLSVersion.TLSv1,
    "tls1.1": ssl.TLSVersion.TLSv1_1,
    "tls1.2": ssl.TLSVersion.TLSv1_2,
    "tls1.3": ssl.TLSVersion.TLSv1_3,
}


class Setting(NamedTuple):
    name: str
    value: str


class Policy(NamedTuple):
    pins: tuple[Setting, ...] = ()  # each as `algorithm:hex`
    authorities: Setting | None = None
    system_authorities: bool = True
    protocol: Setting | None = None
    ciphers: Setting | None = None
    certificate: str | None = None
    key: str | None = None

    @classmethod
    def read(cls, hgrc: Hgrc, host: str, ca_file: str | None) -> Self:
        """`ca_file` stands in for `web.cacerts`."""
        pins, own = [], {}
        for key in hgrc.section("hostsecurity"):
            name, _, setting = key.rpartition(":")
            if _plain(name) == _plain(host):
                own[setting] = key
                if setting == "fingerprints":
                    listed = hgrc.get_list("hostsecurity", key)
                    pins += [_pin(f"hostsecurity.{key}", item) for item in listed]
        for key in hgrc.section("hostfingerprints"):
            if _plain(key) == _plain(host):
                listed = hgrc.get_list("hostfingerprints", key)
                pins += [_pin(f"hostfingerprints.{key}", f"sha1:{item}") for item in listed]

        def find(section: str, key: str | None) -> Setting | None:
            value = hgrc.get(section, key) if key else None
            return Setting(f"{section}.{key}", value) if value else None

        def limit(key: str) -> Setting | None:
            return find("hostsecurity", own.get(key)) or find("hostsecurity", key)

        authorities = find("hostsecurity", own.get("verifycertsfile"))
        if authorities is None and ca_file:
            authorities = Setting("ca_file", ca_file)
        elif found := authorities or find("web", "cacerts"):
            authorities = Setting(found.name, expand(found.value) or "")
        return cls(
            tuple(pins),
            authorities,
            not hgrc.get_bool("devel", "disableloaddefaultcerts", default=False),
            limit("minimumprotocol"),
            limit("ciphers"),
        )

    def context(self) -> ssl.SSLContext:
        """Blocks."""
        context = self._verifying()
        if self.protocol is not None:
            name, value = self.protocol
            if value not in _PROTOCOLS:
                known = ", ".join(_PROTOCOLS)
                raise ConfigError(f"{printable(name)} must be one of {known}: {quoted(value)}")
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                context.minimum_version = _PROTOCOLS[value]
        if self.ciphers is not None:
            name, value = self.ciphers
            try:
                context.set_ciphers(value)
            except (ssl.SSLError, ValueError):
                raise ConfigError(f"{printable(name)} selects no cipher: {quoted(value)}") from None
        if self.certificate is not None:
            try:
                context.load_cert_chain(self.certificate, self.key, password="")
            except (OSError, ValueError) as error:
                raise _unloadable(self.certificate, "the client certificate", error) from None
        return context

    def _verifying(self) -> ssl.SSLContext:
        if self.pins:
            return _pinned(self.pins)
        if self.authorities is not None:
            name, path = self.authorities
            try:
                context = ssl.create_default_context(cafile=path)
            except (OSError, ValueError) as error:
                raise _unloadable(path, name, error) from None
            # From Python 3.13 on, this refuses home-made authorities that hg accepts.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
            return context
        if self.system_authorities:
            return ssl.create_default_context()
        raise ConfigError(
            "devel.disableloaddefaultcerts leaves no authority to trust: "
            "set web.cacerts, or pin the host in [hostsecurity]"
        )


def _unloadable(path: str, setting: str, error: Exception) -> ConfigError:
    cause = getattr(error, "strerror", None) or error
    return ConfigError(printable(f"cannot load {path} for TLS ({setting}): {cause}"))


def _plain(host: str) -> str:
    """So that no other spelling of a host escapes its pin."""
    host = host.strip("[]").rstrip(".").lower()
    with suppress(UnicodeError):
        host = host.encode("idna").decode()
    return host


def _pin(name: str, text: str) -> Setting:
    if not re.match("sha(1|256|512):", text):
        raise ConfigError(
            f"{printable(name)} must start with sha1:, sha256: or sha512:, unlike {quoted(text)}"
        )
    algorithm, _, digits = text.partition(":")
    return Setting(name, f"{algorithm}:{digits.replace(':', '').lower()}")


def _pinned(pins: tuple[Setting, ...]) -> ssl.SSLContext:
    def check(certificate: bytes | None) -> None:
        algorithms = (pin.value.partition(":")[0] for pin in pins)
        seen = [
            f"{name}:{hashlib.new(name, certificate or b'').hexdigest()}" for name in algorithms
        ]
        if not certificate or not any(pin.value in seen for pin in pins):
            error = ssl.SSLCertVerificationError()
            error.verify_message = f"its fingerprint {seen[0]} is not in {printable(pins[0].name)}"
            raise error

    class PinnedObject(ssl.SSLObject):
        def do_handshake(self) -> None:
            super().do_handshake()
            check(self.getpeercert(binary_form=True))

    class PinnedSocket(ssl.SSLSocket):
        def do_handshake(self, block: bool = False) -> None:
            super().do_handshake(block)
            check(self.getpeercert(binary_form=True))

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.sslobject_class, context.sslsocket_class = PinnedObject, PinnedSocket
    return context
