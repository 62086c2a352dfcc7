"""Translated labels, and the English beside words whose translation nobody has checked."""

from django import template
from django.template.base import NodeList, Parser, Token
from django.utils import translation
from django.utils.html import format_html

from alerts import labels, languages

register = template.Library()
register.simple_tag(languages.is_machine_translated)
register.filter("label", labels.translated)


class _WithEnglish(template.Node):
    def __init__(self, nodelist: NodeList) -> None:
        self.nodelist = nodelist

    def render(self, context: template.Context) -> str:
        words = self.nodelist.render(context)
        with translation.override("en"):
            english = self.nodelist.render(context)
        if words == english:
            return words
        return format_html('{}<br><small class="english" lang="en">{}</small>', words, english)


@register.tag
def with_english(parser: Parser, token: Token) -> template.Node:
    """Render the block in the active language, and again in English if that differs."""
    nodelist = parser.parse(("endwith_english",))
    parser.delete_first_token()
    return _WithEnglish(nodelist)
