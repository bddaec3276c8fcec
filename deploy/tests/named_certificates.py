"""Certificates for host names and not for addresses, as real nodes have, and a caller that checks them."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import requests
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from requests.adapters import HTTPAdapter


@dataclass(frozen=True)
class Certificates:
    authority: Path
    revocations: Path
    chain: Path
    key: Path

    def caller(self, name: str) -> requests.Session:
        """It expects a certificate for `name`, whatever address it dials."""
        session, adapter = requests.Session(), HTTPAdapter()
        adapter.init_poolmanager(4, 4, server_hostname=name)
        session.mount("https://", adapter)
        session.verify = str(self.authority)
        return session


def write_certificates(folder: Path, *names: str) -> Certificates:
    issuer, subject = (x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)]) for name in ("CA", names[0]))
    signer, key = ec.generate_private_key(ec.SECP256R1()), ec.generate_private_key(ec.SECP256R1())
    start, end = datetime.now(UTC) - timedelta(days=1), datetime.now(UTC) + timedelta(days=90)

    def certify(name: x509.Name, holder: ec.EllipticCurvePrivateKey, extension: x509.ExtensionType) -> bytes:
        builder = x509.CertificateBuilder(issuer, name, holder.public_key(), x509.random_serial_number(), start, end)
        return builder.add_extension(extension, False).sign(signer, hashes.SHA256()).public_bytes(Encoding.PEM)

    files = Certificates(*(folder / name for name in ("ca.crt", "ca.crl", "tls.crt", "tls.key")))
    files.authority.write_bytes(certify(issuer, signer, x509.BasicConstraints(True, None)))
    files.chain.write_bytes(certify(subject, key, x509.SubjectAlternativeName(map(x509.DNSName, names))))
    files.key.write_bytes(key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
    revocations = x509.CertificateRevocationListBuilder(issuer, start, end).add_extension(x509.CRLNumber(1), False)
    files.revocations.write_bytes(revocations.sign(signer, hashes.SHA256()).public_bytes(Encoding.PEM))
    return files
