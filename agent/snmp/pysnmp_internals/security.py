"""pysnmp's security models, with our communities, and with reports as RFC 3414 section 3.2 has them."""

from typing import Any

from pyasn1.codec.ber import decoder
from pysnmp.entity import config
from pysnmp.proto import errind, error
from pysnmp.proto.secmod import rfc2576
from pysnmp.proto.secmod.rfc3414 import service

from agent.snmp.access import SnmpAccess
from schema.settings.serving import User

USM = 3
REQUESTS, NOTIFICATIONS = (1,), (2,)  # transport domains, which pysnmp only passes through
_NO_AUTH, _AUTH_ONLY, _AUTH_AND_PRIV = 1, 2, 3
_PARAMETERS = service.UsmSecurityParameters()
_KEPT = "securityStateReference", "oid", "val", "maxSizeResponseScopedPDU"

_AUTH = {
    None: config.USM_AUTH_NONE,
    "sha": config.USM_AUTH_HMAC96_SHA,
    "sha1": config.USM_AUTH_HMAC96_SHA,
    "sha224": config.USM_AUTH_HMAC128_SHA224,
    "sha256": config.USM_AUTH_HMAC192_SHA256,
    "sha384": config.USM_AUTH_HMAC256_SHA384,
    "sha512": config.USM_AUTH_HMAC384_SHA512,
}
_PRIV = {
    None: config.USM_PRIV_NONE,
    "aes": config.USM_PRIV_CFB128_AES,
    "aes128": config.USM_PRIV_CFB128_AES,
    "aes192": config.USM_PRIV_CFB192_AES_BLUMENTHAL,
    "aes256": config.USM_PRIV_CFB256_AES_BLUMENTHAL,
    "aes192c": config.USM_PRIV_CFB192_AES,
    "aes256c": config.USM_PRIV_CFB256_AES,
}


def add_user(engine: Any, user: User) -> None:
    keys = _AUTH[user.auth], user.auth_key.encode(), _PRIV[user.priv], (user.priv_key or "").encode()
    config.add_v3_user(engine, user.name.encode(), *keys[:3], keys[3] or None)


class Communities(rfc2576.SnmpV1SecurityModel):
    """pysnmp's own table matches a source by exact address and port, and has no `community@vrf`.

    Here the community itself is the security name.
    """

    def __init__(self, access: SnmpAccess) -> None:
        super().__init__()
        self._access = access

    def _com2sec(self, snmp_engine: Any, community: Any, transport: Any) -> tuple[bytes, Any, bytes]:
        domain, source = transport
        if domain == REQUESTS and not self._access.for_community(bytes(community), source[0]):
            raise error.StatusInformation(errorIndication=errind.unknownCommunityName)
        return bytes(community), snmp_engine.snmpEngineID, b""

    def _sec2com(self, _engine: Any, name: bytes, *_context: Any) -> bytes:
        return name


class Users(service.SnmpUSMSecurityModel):
    """pysnmp's own takes any engine ID for one that it may have sent to, and refuses a level that is too low.

    Its reports lack the request's ID, and are marked as reportable. They are at the level that was asked for,
    so it cannot send one if that is what it refused.
    """

    is_request = True  # else the message answers one of our informs
    _level = _AUTH_AND_PRIV

    def process_incoming_message(self, engine: Any, *arguments: Any) -> Any:
        _, most, parameters, _, level, _, message = arguments
        if not self.is_request:
            return super().process_incoming_message(engine, *arguments)
        self._level = level
        try:
            self._refuse_unknown(engine, decoder.decode(parameters, _PARAMETERS)[0], most)
            return super().process_incoming_message(engine, *arguments)
        except error.StatusInformation as refusal:
            if "oid" not in refusal:
                raise
            if level == _AUTH_AND_PRIV and message[3].getName() == "plaintext":
                # As with a wrong privacy key. RFC 3412 section 7.2, step 7, has no report for it.
                raise ValueError("what was decrypted does not parse") from None
            raise _report(engine, refusal, message) from None
        finally:
            self._level = _AUTH_AND_PRIV

    def _refuse_unknown(self, engine: Any, parameters: Any, most: Any) -> None:
        engine_id, name = parameters[0], parameters[3]
        if engine_id == engine.snmpEngineID and name:
            return
        which = "usmStatsUnknownUserNames" if engine_id == engine.snmpEngineID else "usmStatsUnknownEngineIDs"
        (counter,) = engine.get_mib_builder().import_symbols("__SNMP-USER-BASED-SM-MIB", which)
        counter.syntax += 1
        raise error.StatusInformation(
            errorIndication=errind.unknownEngineID,
            oid=counter.name,
            val=counter.syntax,
            securityStateReference=self._cache.push(msgUserName=name),
            maxSizeResponseScopedPDU=most,
        )

    def _SnmpUSMSecurityModel__get_user_info(self, *arguments: Any) -> tuple[Any, ...]:
        """A user can speak at a lower level than their own. It is access control that then refuses them."""
        found = super()._SnmpUSMSecurityModel__get_user_info(*arguments)
        name, security_name, auth, auth_key, priv, priv_key = found
        auth = auth if self._level >= _AUTH_ONLY else config.USM_AUTH_NONE
        priv = priv if self._level >= _AUTH_AND_PRIV else config.USM_PRIV_NONE
        return name, security_name, auth, auth_key, priv, priv_key


def _report(engine: Any, refusal: Any, message: Any) -> Any:
    """Only the one that gives our time is authenticated (RFC 3414 section 3.2, step 7a)."""
    is_of_time = refusal["errorIndication"] == errind.notInTimeWindow
    data = message[3]
    plain = {"scopedPDU": data.getComponent()} if data.getName() == "plaintext" else {}
    return error.StatusInformation(
        errorIndication=errind.invalidMsg,  # for some others, it would set the reportable flag
        securityLevel=_AUTH_ONLY if is_of_time else _NO_AUTH,
        contextEngineId=engine.snmpEngineID,
        contextName=b"",
        **{key: refusal[key] for key in _KEPT},
        **plain,
    )
