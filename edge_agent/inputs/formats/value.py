"""`value`: one number a message. Its tag is the topic, or the topic's last levels."""

from contextlib import suppress

from edge_agent.inputs.formats.base import Format, Scan, plant_value, text_of
from edge_agent.protocols.message import MAX_DEPTH, Message, wrong_shape


class Value(Format):
    def decode(self, message: Message) -> list[Scan]:
        text = text_of(message).strip()
        if text.startswith(("{", "[")):
            raise wrong_shape("a value", "one number such as 3.4")
        if len(text) > 1 and text[0] == text[-1] == '"':
            text = text[1:-1]
        if not text:
            return []  # clears a retained message
        value = None if text == "null" else plant_value(text)
        # 1,234 is a thousand or one, by country: it stays text, and is refused by name.
        if isinstance(value, str) and len(value.partition(",")[2]) != 3 and value.count(",") == 1:
            with suppress(ValueError):
                value = float(value.replace(",", "."))
        *folders, name = message.topic.split("/")
        starts = sorted({0, *range(len(folders))[-MAX_DEPTH:]}) if folders else []
        scopes = tuple("/".join(folders[start:]) + "/" for start in starts)
        return [Scan({name: value}, scopes=scopes)]
