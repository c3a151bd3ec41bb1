"""`value`: one number a message. Its tag is the topic, or the topic's last levels."""

from edge_agent.inputs.formats.base import Format, Scan, text_of
from edge_agent.protocols.message import MAX_DEPTH, Message, wrong_shape


class Value(Format):
    def decode(self, message: Message) -> list[Scan]:
        text = text_of(message).strip()
        if text.startswith(("{", "[")):
            raise wrong_shape("a value", "one number such as 3.4")
        if len(text) > 1 and text[0] == text[-1] == '"':
            text = text[1:-1]
        *folders, name = message.topic.split("/")
        starts = sorted({0, *range(len(folders))[-MAX_DEPTH:]}) if folders else []
        scopes = tuple("/".join(folders[start:]) + "/" for start in starts)
        # An empty message clears a retained one: it ends the value, and measures nothing.
        return [Scan({name: text}, scopes=scopes, measured=bool(text))]
