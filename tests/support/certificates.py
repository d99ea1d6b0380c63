"""Certificates as plants have them."""

from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding

from gradeline_adapters.opcua.der import element, elements

SEQUENCE, BIT_STRING, EXTENSIONS = 0x30, 0x03, 0xA3
FALSE = bytes([1, 1, 0])


def name(text):
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)])


def issue(subject, key, issuer, issuer_key, days=(-1, 30), purpose=x509.ExtendedKeyUsageOID.SERVER_AUTH):
    """An authority's own certificate if it issues it to itself, and otherwise that of a server on loopback."""
    start, end = (datetime.now(UTC) + timedelta(days=day) for day in days)
    names = [x509.UniformResourceIdentifier("urn:test:server"), x509.IPAddress(ip_address("127.0.0.1"))]
    return (
        x509.CertificateBuilder(name(issuer), name(subject), key.public_key(), x509.random_serial_number(), start, end)
        .add_extension(x509.BasicConstraints(ca=subject == issuer, path_length=None), critical=True)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.ExtendedKeyUsage([purpose]), critical=False)
        .sign(issuer_key, hashes.SHA256())
    )


def with_explicit_false(certificate, signing_key):
    """Gives its DER with `critical=FALSE` spelled out, as a Siemens PLC issues it, and signed anew."""

    def spelled_out(extension):
        kind, *rest = [element(*part) for part in elements(extension)]
        return element(SEQUENCE, kind + (FALSE if len(rest) == 1 else b"") + b"".join(rest))

    ((_, whole),) = elements(certificate.public_bytes(serialization.Encoding.DER))
    (_, body), algorithm, _ = elements(whole)
    *fields, (_, wrapped) = elements(body)
    ((_, extensions),) = elements(wrapped)
    rewritten = element(SEQUENCE, b"".join(spelled_out(content) for _, content in elements(extensions)))
    signed = element(SEQUENCE, b"".join(element(*field) for field in fields) + element(EXTENSIONS, rewritten))
    signature = signing_key.sign(signed, padding.PKCS1v15(), hashes.SHA256())
    return element(SEQUENCE, signed + element(*algorithm) + element(BIT_STRING, b"\0" + signature))


def key_text(key):
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
