"""What to do about each reason code with which a broker refuses something (MQTT 5, section 2.4).

paho gives the return codes of MQTT 3.1.1 the same numbers.
"""

import math

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

UNSPECIFIED, UNSUPPORTED_PROTOCOL, BAD_LOGIN, NOT_AUTHORIZED = 0x80, 0x84, 0x86, 0x87
KEEP_ALIVE_TIMEOUT, TAKEN_OVER, NO_RETAIN, NO_QOS, NO_WILDCARDS = 0x8D, 0x8E, 0x9A, 0x9B, 0xA2

_LOG = "See the broker's log."
_PASSING = "This should pass. If it does not, see the broker's log."
_MOVED = "Set mqtt.host and mqtt.port to the broker that has taken over."
_PROTOCOL = 'See the broker\'s log, and try mqtt.version = "3.1.1".'
_RATE = "Raise the broker's quota for this client."
_FIXES = {
    **dict.fromkeys((0x81, 0x82, 0x93, 0x94), _PROTOCOL),
    **dict.fromkeys((0x88, 0x89, 0x8B, 0x91, 0xA0), _PASSING),
    **dict.fromkeys((0x96, 0x97, 0x9F), _RATE),
    **dict.fromkeys((0x9C, 0x9D), _MOVED),
    UNSUPPORTED_PROTOCOL: 'Set mqtt.version to "auto".',
    0x85: "Set mqtt.client_id to one that it allows: up to 23 letters and digits always are.",
    BAD_LOGIN: "Check mqtt.username, the password, and the broker's accounts.",
    NOT_AUTHORIZED: "Allow it for this client in the broker's ACL.",
    0x8A: "Have the broker's administrator lift the ban on this client.",
    0x8C: "The agent logs in with a password or a certificate. Allow one of them on the broker.",
    KEEP_ALIVE_TIMEOUT: "Check the network and the gateway's load, or raise mqtt.keepalive.",
    TAKEN_OVER: "Another client has the same id. Give each agent its own agent.id.",
    0x8F: "Use a topic within the broker's limits on length, levels and characters.",
    0x90: "Choose mqtt.prefix, agent.id and assets' names that the broker allows in a topic.",
    0x95: "Raise the broker's maximum packet size.",
    0x98: "The broker's administrator has closed the connection. " + _LOG,
    0x99: "Let the broker's payload validation accept JSON on this topic.",
    NO_RETAIN: "The agent needs retained messages. Turn them on in the broker.",
    NO_QOS: "The agent needs QoS 1. Raise the broker's maximum QoS.",
    NO_WILDCARDS: "Turn wildcards on in the broker, or use topics without + and #.",
}
# A broker may give the first two for a passing fault or a lasting one, so the tries are limited:
# one message must not hold up all others for ever.
_TRIES = {UNSPECIFIED: 10, 0x83: 10, 0x91: math.inf, 0x97: math.inf}
_OVERLOADED = 0x89, 0x96, 0x97, 0x9F
_UNRELATED_TO_PACKETS = 0x8B, KEEP_ALIVE_TIMEOUT, TAKEN_OVER, 0x98, 0x9C, 0x9D, 0xA0


def cause_and_fix(code: ReasonCode) -> str:
    if code.packetType == PacketTypes.SUBACK and code.value == UNSPECIFIED:  # 3.1.1 has no other
        return f"{code}. Check the broker's ACL, and see its log."
    return f"{code}. {_FIXES.get(code.value, _LOG)}"


def tries(code: ReasonCode) -> float:
    """How many times to send a message that gets this PUBACK."""
    return _TRIES.get(code.value, 1)


def may_pass(code: ReasonCode) -> bool:
    """Whether the same request may succeed later, with no change of anyone's settings."""
    return code.value in _TRIES


def overloaded(code: ReasonCode | None) -> bool:
    """Whether this DISCONNECT asks the client to slow down."""
    return code is not None and code.value in _OVERLOADED


def may_blame_a_packet(disconnect: ReasonCode | None) -> bool:
    """Whether something that we sent may be why the connection ended."""
    return disconnect is None or disconnect.value not in _UNRELATED_TO_PACKETS + _OVERLOADED


def closed_for_it(disconnect: ReasonCode | None) -> str:
    """The cause and fix for a packet at which the broker closes the connection each time."""
    if disconnect is not None:
        return f"it disconnects each time: {cause_and_fix(disconnect)}"
    return (
        "it closes the connection each time, and gives no reason. "
        "Raise its maximum packet size, or allow the topic in its ACL."
    )
