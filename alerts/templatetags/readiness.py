"""`{% sending_warnings as warnings %}`: what stands in the way of texts and calls."""

from django import template

from alerts.delivery import readiness

register = template.Library()
register.simple_tag(readiness.known_warnings, name="sending_warnings")
