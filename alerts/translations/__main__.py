"""`make translations`: bring each catalogue up to date with the source, and compile it."""

import sys

from alerts import languages
from alerts.translations import catalogue, sources


def main() -> int:
    wanted, missing = sources.messages(), 0
    for language in languages.SHIPPED:
        source, compiled = catalogue.source_of(language), catalogue.compiled_of(language)
        text = catalogue.write(catalogue.read(source.read_text(encoding="utf-8")), wanted)
        source.write_text(text, encoding="utf-8")
        entries = catalogue.read(text)
        compiled.parent.mkdir(parents=True, exist_ok=True)
        compiled.write_bytes(catalogue.compiled(entries))
        for message in (each for each in wanted if not all(entries[each].forms)):
            print(f"{source.relative_to(sources.ROOT)} lacks: {message.text}")
            missing += 1
    return 1 if missing else 0


if __name__ == "__main__":
    sys.exit(main())
