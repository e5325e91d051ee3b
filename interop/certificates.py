"""Certificates for 127.0.0.1, from OpenSSL."""

from pathlib import Path

from harness import run

EC = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
RSA = ["-newkey", "rsa:2048"]


def certificate(folder: Path, name: str, *options: str | Path) -> None:
    files = ["-keyout", f"{folder}/{name}.key", "-out", f"{folder}/{name}.crt"]
    subject = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    run("openssl", "req", "-x509", "-nodes", "-days", "2", *files, *subject, *options)


def signed_certificate(folder: Path, name: str, authority: str) -> None:
    signer = ["-CA", f"{folder}/{authority}.crt", "-CAkey", f"{folder}/{authority}.key"]
    certificate(folder, name, *EC, *signer, "-addext", "basicConstraints=CA:FALSE")
