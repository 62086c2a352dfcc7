"""API tokens: issued once, stored hashed, revocable."""

import hashlib
import secrets
from typing import Any

from drf_spectacular.extensions import OpenApiAuthenticationExtension
from rest_framework.authentication import TokenAuthentication
from rest_framework.exceptions import AuthenticationFailed

from patients.models import ApiToken


def issue(user: Any, name: str) -> str:
    """A new token for ``user``. It cannot be shown again."""
    secret = new_secret()
    ApiToken.objects.create(user=user, name=name, digest=digest_of(secret))
    return secret


def new_secret() -> str:
    """A secret in the form by which ``backend.logs`` knows to keep it out of the logs."""
    return f"ictal_{secrets.token_urlsafe(32)}"


def digest_of(secret: str) -> str:
    """The stored form of a secret. It is long and random, so a slow hash would add nothing."""
    return hashlib.sha256(secret.encode()).hexdigest()


class BearerAuthentication(TokenAuthentication):
    keyword = "Bearer"

    def authenticate_credentials(self, key: str) -> tuple[Any, ApiToken]:
        valid = ApiToken.objects.filter(
            digest=digest_of(key), revoked_at=None, user__is_active=True
        )
        if token := valid.select_related("user").first():
            return token.user, token
        raise AuthenticationFailed("This token is unknown or was revoked.")


class BearerScheme(OpenApiAuthenticationExtension):
    target_class = BearerAuthentication
    name = "bearer"
    priority = 1

    def get_security_definition(self, auto_schema: Any) -> dict[str, str]:
        return {"type": "http", "scheme": "bearer"}
