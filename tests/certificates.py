"""Certificates for tests of TLS."""

import subprocess

from operations.launcher import programs


def self_signed(folder, days=60):
    """The paths of a certificate for localhost and of its key, named as deploy/proxy.yml wants."""
    certificate, key = folder / "fullchain.pem", folder / "privkey.pem"
    command = [programs.find("openssl"), "req", "-x509", "-nodes", "-days", str(days)]
    command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1"]
    command += ["-subj", "/CN=localhost", "-addext", "subjectAltName=DNS:localhost"]
    subprocess.run([*command, "-out", certificate, "-keyout", key], check=True, capture_output=True)
    return certificate, key
