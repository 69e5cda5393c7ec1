"""BSI TR-03109-1 annex I in Python, sharing no code with keysluice: a writer and a strict reader.

`seal` builds a message as a tree of named fields. A test changes any field by name, and the
message is then encrypted and signed as usual, so only the change itself can cause a refusal.
"""
import datetime
import hashlib
import os
import zlib
from types import SimpleNamespace

from asn1crypto import core, parser
from asn1crypto import x509 as asn1_x509
from cryptography import x509
from cryptography.hazmat.primitives import cmac, hashes, keywrap, padding, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.x963kdf import X963KDF

CURVES = {
    "p256": (ec.SECP256R1, "1.2.840.10045.3.1.7"),
    "p384": (ec.SECP384R1, "1.3.132.0.34"),
    "bp256": (ec.BrainpoolP256R1, "1.3.36.3.3.2.8.1.1.7"),
    "bp384": (ec.BrainpoolP384R1, "1.3.36.3.3.2.8.1.1.11"),
    "bp512": (ec.BrainpoolP512R1, "1.3.36.3.3.2.8.1.1.13"),
}
HASHES = {"sha256": hashes.SHA256, "sha384": hashes.SHA384, "sha512": hashes.SHA512}
DIGESTS = {name: f"2.16.840.1.101.3.4.2.{i + 1}" for i, name in enumerate(HASHES)}
ECDSA = {name: f"1.2.840.10045.4.3.{i + 2}" for i, name in enumerate(HASHES)}
ECKA_EG = {name: f"0.4.0.127.0.7.1.1.5.1.1.{i + 3}" for i, name in enumerate(HASHES)}
WRAPS = {16: "2.16.840.1.101.3.4.1.5", 24: "2.16.840.1.101.3.4.1.25", 32: "2.16.840.1.101.3.4.1.45"}
CIPHERS = {
    "aes128-gcm": "2.16.840.1.101.3.4.1.6",
    "aes192-gcm": "2.16.840.1.101.3.4.1.26",
    "aes256-gcm": "2.16.840.1.101.3.4.1.46",
    "aes128-cbc-cmac": "0.4.0.127.0.7.1.3.1.1.2",
    "aes192-cbc-cmac": "0.4.0.127.0.7.1.3.1.1.3",
    "aes256-cbc-cmac": "0.4.0.127.0.7.1.3.1.1.4",
}
DATA = "1.2.840.113549.1.7.1"
SIGNED_DATA = "1.2.840.113549.1.7.2"
COMPRESSED_DATA = "1.2.840.113549.1.9.16.1.9"
AUTH_ENVELOPED_DATA = "1.2.840.113549.1.9.16.1.23"
CONTENT_TYPE = "1.2.840.113549.1.9.3"
MESSAGE_DIGEST = "1.2.840.113549.1.9.4"
ZLIB = "1.2.840.113549.1.9.16.3.8"
EC_PUBLIC_KEY = "1.2.840.10045.2.1"
CMAC_PARAMETERS = "0.4.0.127.0.7.3.1.1.1"
CMAC_PARAMETERS_FULL = "0.4.0.127.0.7.1.3.1.1.1"
NULL = b"\x05\x00"


def tlv(tag, *parts):
    return parser.emit(tag >> 6, tag >> 5 & 1, tag & 31, b"".join(parts))


def seq(*parts):
    return tlv(0x30, *parts)


def set_of(*parts, tag=0x31):
    return tlv(tag, *sorted(parts))


def octets(data):
    return tlv(0x04, data)


def integer(number):
    return core.Integer(number).dump()


def oid(dotted):
    return core.ObjectIdentifier(dotted).dump()


def algorithm(dotted, parameters=b""):
    return seq(oid(dotted), parameters)


def attribute(dotted, *values):
    return seq(oid(dotted), set_of(*values))


def content_info(dotted, content):
    return seq(oid(dotted), tlv(0xA0, content))


def body(der):
    return parser.parse(der, strict=True)[4]


def members(der, tag=0x30):
    """The encodings of a structure's members. Its own header must be DER's."""
    rest, found = body(der), []
    assert der == tlv(tag, rest), f"not DER with the tag {tag:#x}: {der[:8].hex()}"
    while rest:
        found.append(rest[:parser.peek(rest)])
        rest = rest[len(found[-1]):]
    return found


def primitive(der, tag=0x04):
    assert der == tlv(tag, body(der))
    return body(der)


def name_in(table, der):
    return {oid(dotted): name for name, dotted in table.items()}[der]


def point_of(public_key, form=serialization.PublicFormat.UncompressedPoint):
    return public_key.public_bytes(serialization.Encoding.X962, form)


class Party:
    """A key pair that its name fixes, and a certificate for it."""

    def __init__(self, name, curve, key_id=None, issuer=None, ca=False, years=(2020, 2090)):
        self.name, self.curve = name, curve
        seed = hashlib.sha256(f"{name} {curve}".encode()).digest()[:23]
        group = CURVES[curve][0] if curve in CURVES else {"k256": ec.SECP256K1}[curve]
        self.key = ec.derive_private_key(int.from_bytes(seed, "big"), group())
        self.public = self.key.public_key()
        self.key_id = key_id or hashlib.sha1(point_of(self.public)).digest()
        self.subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
        issuer = issuer or self
        self.cert = (
            x509.CertificateBuilder(issuer.subject, self.subject, self.public, seed[0] + 1000,
                                    *(datetime.datetime(year, 1, 1) for year in years))
            .add_extension(x509.SubjectKeyIdentifier(self.key_id), False)
            .add_extension(x509.BasicConstraints(ca, None), True)
            .sign(issuer.key, hashes.SHA256()))
        self.cert_der = self.cert.public_bytes(serialization.Encoding.DER)
        self.key_pem = self.key.private_bytes(serialization.Encoding.PEM,
                                              serialization.PrivateFormat.PKCS8,
                                              serialization.NoEncryption())
        self.public_pem = self.public.public_bytes(serialization.Encoding.PEM,
                                                   serialization.PublicFormat.SubjectPublicKeyInfo)

    def issuer_and_serial(self):
        cert = asn1_x509.Certificate.load(self.cert_der)
        return seq(cert.issuer.dump(), integer(cert.serial_number))


def key_size(cipher):
    return int(cipher[3:6]) // 8


def derive_kek(secret, hash_name, wrap, size, shared_info):
    info = seq(wrap, tlv(0xA2, octets((8 * size).to_bytes(4, "big")))) if shared_info else None
    return X963KDF(HASHES[hash_name](), size, info).derive(secret)


def aes_cmac(key, data):
    mac = cmac.CMAC(algorithms.AES(key))
    mac.update(data)
    return mac.finalize()


def cbc(key, iv):
    return Cipher(algorithms.AES(key), modes.CBC(iv))


def compressed(stream, content_type=DATA, version=0, method=ZLIB):
    return seq(integer(version), algorithm(method),
               seq(oid(content_type), tlv(0xA0, octets(stream))))


class Fields:
    """Gives each field its usual value, or the test's: a value, or a function of the usual one."""

    def __init__(self, changes):
        self.changes, self.unused = changes, set(changes)

    def __call__(self, name, usual=b""):
        self.unused.discard(name)
        change = self.changes.get(name, usual)
        return change(usual) if callable(change) else change


def recipient_info(field, party, material, hash_name, kek_size, shared_info):
    group, curve_oid = CURVES[party.curve]
    ephemeral = ec.generate_private_key(group())
    wrap = field("wrap", algorithm(WRAPS[kek_size]))
    kek = derive_kek(ephemeral.exchange(ec.ECDH(), party.public), hash_name, wrap, kek_size,
                     shared_info)
    key = (field("keyAlgorithm", algorithm(EC_PUBLIC_KEY, field("namedCurve", oid(curve_oid))))
           + field("publicKey", tlv(0x03, b"\0", field("point", point_of(ephemeral.public_key())))))
    encrypted_key = seq(
        field("rid", tlv(0xA0, octets(field("keyId", party.key_id)), field("ridExtra"))),
        octets(field("encryptedKey", keywrap.aes_key_wrap(kek, material))))
    return tlv(0xA1, field("kariVersion", integer(3)),
               tlv(0xA0, field("originator", tlv(0xA1, field("originatorKey", key)))), field("ukm"),
               field("keyEncryptionAlgorithm", algorithm(ECKA_EG[hash_name], wrap)),
               seq(*field("recipientEncryptedKeys", [encrypted_key])))


def envelope(field, content, recipients, cipher, hash_name, kek_size, shared_info, content_type,
             cmac_parameters):
    size, gcm = key_size(cipher), cipher.endswith("gcm")
    material = field("material", os.urandom(size if gcm else 2 * size))
    iv = field("iv", os.urandom(12) if gcm else os.urandom(16) if cmac_parameters else bytes(16))
    parameters = b""
    if gcm or cmac_parameters:
        parameters = seq(octets(iv), field("macLength", integer(16) if gcm else b""))
    attributes = None
    if content_type != DATA or cmac_parameters:
        attributes = [attribute(CONTENT_TYPE, oid(content_type))]
        attributes += [attribute(cmac_parameters, parameters)] if cmac_parameters else []
    attributes = field("authAttrs", attributes)
    aad = b"" if attributes is None else set_of(*attributes)
    if gcm:
        sealed = AESGCM(material).encrypt(iv, content, aad)
        ciphertext, mac = sealed[:-16], sealed[-16:]
    else:
        fill = 16 - len(content) % 16
        ciphertext = cbc(material[:size], iv).encryptor().update(
            content + field("padding", bytes([fill]) * fill))
        mac = aes_cmac(material[size:], aad + ciphertext)
    infos = [recipient_info(field, party, material, hash_name, kek_size or size, shared_info)
             for party in recipients]
    return seq(
        field("envelopedVersion", integer(0)), field("originatorInfo"),
        set_of(*field("recipientInfos", infos)),
        seq(field("innerType", oid(content_type)),
            field("contentEncryptionAlgorithm",
                  algorithm(CIPHERS[cipher], field("parameters", parameters))),
            field("encryptedContent", tlv(0x80, field("ciphertext", ciphertext)))),
        field("sentAuthAttrs", aad and b"\xA1" + aad[1:]), octets(field("mac", mac)),
        field("unauthAttrs"))


def signed(field, content, signer, hash_name):
    digest = algorithm(DIGESTS[hash_name], field("digestParameters"))
    content_type = field("eContentType", oid(AUTH_ENVELOPED_DATA))
    attributes = set_of(*field("signedAttrs", [
        attribute(CONTENT_TYPE, content_type),
        attribute(MESSAGE_DIGEST, octets(hashlib.new(hash_name, content).digest()))]))
    signature = signer.key.sign(attributes, ec.ECDSA(HASHES[hash_name]()))
    info = seq(field("signerVersion", integer(3)), field("sid", tlv(0x80, signer.key_id)),
               field("digestAlgorithm", digest), field("sentSignedAttrs", b"\xA0" + attributes[1:]),
               field("signatureAlgorithm", algorithm(ECDSA[hash_name])),
               octets(field("signature", signature)), field("unsignedAttrs"))
    return content_info(SIGNED_DATA, seq(
        field("signedVersion", integer(3)), set_of(*field("digestAlgorithms", [digest])),
        seq(content_type, field("sentContent", tlv(0xA0, octets(content)))),
        field("certificates", tlv(0xA0, signer.cert_der)), field("crls"),
        set_of(*field("signerInfos", [info]))))


def seal(content, signer, recipients, cipher="aes128-gcm", hash_name="sha256", kek_size=None,
         shared_info=True, content_type=DATA, cmac_parameters=None, unsigned=False, **changes):
    field = Fields(changes)
    inner = envelope(field, content, recipients, cipher, hash_name, kek_size, shared_info,
                     content_type, cmac_parameters)
    message = (content_info(AUTH_ENVELOPED_DATA, inner) if unsigned
               else signed(field, field("eContent", inner), signer, hash_name))
    assert not field.unused, f"no such field: {field.unused}"
    return message


def to_ber(der, piece=100):
    """As a streaming writer sends it: indefinite lengths, and long strings in pieces."""
    content = body(der)
    if der[0] in (0x04, 0x80) and len(content) > piece:
        parts = [octets(content[i:i + piece]) for i in range(0, len(content), piece)]
    elif der[0] & 0x20:
        parts = [to_ber(member, piece) for member in members(der, der[0])]
    else:
        return der
    return bytes([der[0] | 0x20, 0x80]) + b"".join(parts) + b"\0\0"


def verify(message, cert, found):
    """Holds the outer layer to the table of chapter 4.1, and gives eContent."""
    content_type, wrapper = members(message)
    (data,) = members(wrapper, 0xA0)
    version, digests, encapsulated, certificates, infos = members(data)
    inner_type, inner = members(encapsulated)
    content = primitive(*members(inner, 0xA0))
    (info,) = members(infos, 0x31)
    signer_version, sid, digest, attributes, signature_algorithm, signature = members(info)
    found.hash = name_in(DIGESTS, *members(digest))
    assert (content_type, inner_type) == (oid(SIGNED_DATA), oid(AUTH_ENVELOPED_DATA))
    assert version == signer_version == integer(3)
    assert digests == set_of(digest)
    assert certificates == tlv(0xA0, cert.public_bytes(serialization.Encoding.DER))
    assert sid == tlv(0x80, cert.extensions.get_extension_for_class(
        x509.SubjectKeyIdentifier).value.digest)
    assert attributes == set_of(
        attribute(CONTENT_TYPE, inner_type),
        attribute(MESSAGE_DIGEST, octets(hashlib.new(found.hash, content).digest())), tag=0xA0)
    assert signature_algorithm == algorithm(ECDSA[found.hash])
    cert.public_key().verify(primitive(signature), b"\x31" + attributes[1:],
                             ec.ECDSA(HASHES[found.hash]()))
    return content


def unwrap(infos, party, shared_info, found):
    """Holds every RecipientInfo to the table of chapter 3.1, and gives the party's content keys."""
    found.recipients, material = len(members(infos, 0x31)), None
    assert infos == set_of(*members(infos, 0x31))
    for info in members(infos, 0x31):
        version, originator, key_encryption, keys = members(info, 0xA1)
        key_algorithm, bits = members(*members(originator, 0xA0), 0xA1)
        agreement, wrap = members(key_encryption)
        rid, encrypted_key = members(*members(keys))
        assert version == integer(3)
        if primitive(*members(rid, 0xA0)) != party.key_id:
            continue
        group, curve_oid = CURVES[party.curve]
        assert key_algorithm == algorithm(EC_PUBLIC_KEY, oid(curve_oid))
        assert primitive(bits, 0x03)[:2] == b"\x00\x04"
        found.point = body(bits)[1:]
        found.kdf_hash, found.kek_size = name_in(ECKA_EG, agreement), name_in(WRAPS, *members(wrap))
        secret = party.key.exchange(
            ec.ECDH(), ec.EllipticCurvePublicKey.from_encoded_point(group(), found.point))
        kek = derive_kek(secret, found.kdf_hash, wrap, found.kek_size, shared_info)
        material = keywrap.aes_key_unwrap(kek, primitive(encrypted_key))
        found.secrets = [secret, kek, material[:16], material[-16:]]
    assert material, "the message is not for this party"
    return material


def decrypt(content_info_der, attributes, mac, material, found):
    content_type, cipher, ciphertext = members(content_info_der)
    cipher_oid, *parameters = members(cipher)
    found.cipher, ciphertext = name_in(CIPHERS, cipher_oid), primitive(ciphertext, 0x80)
    found.content_type = core.ObjectIdentifier.load(content_type).dotted
    size, gcm = key_size(found.cipher), found.cipher.endswith("gcm")
    found.cmac_parameters = bool(parameters) and not gcm
    aad = b""
    if found.content_type != DATA or found.cmac_parameters:
        aad = set_of(attribute(CONTENT_TYPE, content_type),
                     *(attribute(CMAC_PARAMETERS, p) for p in parameters if not gcm))
    assert attributes == ([b"\xA1" + aad[1:]] if aad else [])
    assert len(mac) == 16 and len(material) == (size if gcm else 2 * size)
    if gcm:
        nonce, icv_length = members(*parameters)
        assert len(primitive(nonce)) == 12 and icv_length == integer(16)
        found.iv = body(nonce)
        return AESGCM(material).decrypt(found.iv, ciphertext + mac, aad)
    found.iv = primitive(*members(*parameters)) if parameters else bytes(16)
    assert mac == aes_cmac(material[size:], aad + ciphertext)
    unpadder = padding.PKCS7(128).unpadder()
    padded = cbc(material[:size], found.iv).decryptor().update(ciphertext)
    return unpadder.update(padded) + unpadder.finalize()


def open_message(message, cert, party, shared_info=True):
    """Opens a message that follows the profile to the letter. Gives all that it found."""
    found = SimpleNamespace()
    version, infos, encrypted, *attributes, mac = members(verify(message, cert, found))
    assert version == integer(0)
    material = unwrap(infos, party, shared_info, found)
    found.content = decrypt(encrypted, attributes, primitive(mac), material, found)
    found.compressed = found.content_type == COMPRESSED_DATA
    if found.compressed:
        version, method, encapsulated = members(found.content)
        content_type, stream = members(encapsulated)
        assert (version, method) == (integer(0), algorithm(ZLIB))
        found.content_type = core.ObjectIdentifier.load(content_type).dotted
        found.content = zlib.decompress(primitive(*members(stream, 0xA0)))
    return found
