"""Certificates as plants have them."""

from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding

from gradeline_adapters.opcua.der import element, elements

SEQUENCE, BIT_STRING, EXTENSIONS = 0x30, 0x03, 0xA3
FALSE = bytes([1, 1, 0])


def with_explicit_false(certificate, signing_key):
    """Gives its DER with `critical=FALSE` spelled out, as a Siemens PLC issues it, and signed anew."""

    def spelled_out(extension):
        name, *rest = [element(*part) for part in elements(extension)]
        return element(SEQUENCE, name + (FALSE if len(rest) == 1 else b"") + b"".join(rest))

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
