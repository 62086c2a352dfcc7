"""``/api/v1/team/`` and ``/api/v1/invitations/``. The rules are in ``portal.accounts``."""

from collections.abc import Mapping
from typing import Any

from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import QuerySet
from django.urls import reverse
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers, status, viewsets
from rest_framework.decorators import action
from rest_framework.exceptions import PermissionDenied
from rest_framework.permissions import SAFE_METHODS
from rest_framework.request import Request
from rest_framework.response import Response

from alerts import people
from patients import access
from patients.api_base import PatientFilter, PatientScopedMixin
from patients.models import Invitation, Membership, Role
from patients.tokens import digest_of
from portal.accounts import invitations, leaving
from portal.pages import site_for_people


class MemberSerializer(serializers.ModelSerializer):
    username = serializers.CharField(source="user.username", read_only=True)
    name = serializers.SerializerMethodField()

    class Meta:
        model = Membership
        fields = ["id", "patient", "user", "username", "name", "role"]
        read_only_fields = ["patient", "user"]
        validators: list[Any] = []

    def get_name(self, member: Membership) -> str:
        return access.name_of(member.user)

    def update(self, instance: Membership, validated_data: dict[str, Any]) -> Membership:
        role = validated_data.get("role", instance.role)
        return invitations.change_role(self.context["request"].user, instance, role)


class NewMemberSerializer(MemberSerializer):
    username = serializers.CharField(source="user.username", help_text="Of an existing login.")

    class Meta(MemberSerializer.Meta):
        read_only_fields = ["user"]

    def create(self, validated_data: dict[str, Any]) -> Membership:
        if not (login := User.objects.filter(**validated_data["user"]).first()):
            raise serializers.ValidationError({"username": ["There is no such login."]})
        patient, role = validated_data["patient"], validated_data.get("role", Role.FAMILY)
        return invitations.add(self.context["request"].user, patient, login, role)


class LeavingSerializer(serializers.Serializer):
    contacts = serializers.ChoiceField(
        leaving.CHOICES, default=leaving.KEEP, help_text="If they are also one of the contacts."
    )


class RemovalSerializer(serializers.Serializer):
    warnings = serializers.ListField(
        child=serializers.CharField(), help_text="Such as that the patient now has no contact."
    )


class InvitationSerializer(serializers.ModelSerializer):
    class Meta:
        model = Invitation
        fields = ["id", "patient", "role", "note", "invited_by", "expires_at"]
        read_only_fields = ["invited_by", "expires_at"]


class NewInvitationSerializer(InvitationSerializer):
    """An invitation with its link, which is never shown again."""

    link = serializers.URLField(read_only=True)

    class Meta(InvitationSerializer.Meta):
        fields = [*InvitationSerializer.Meta.fields, "link"]

    def create(self, validated_data: dict[str, Any]) -> Invitation:
        request = self.context["request"]
        validated_data.setdefault("role", Role.FAMILY)
        secret = invitations.invite(request.user, **validated_data)
        invitation: Any = Invitation.objects.get(digest=digest_of(secret))
        invitation.link = site_for_people(request) + reverse("join", args=[secret])
        return invitation


class AcceptanceSerializer(serializers.Serializer):
    link = serializers.CharField(max_length=500, help_text="The link, or the secret at its end.")


class _TeamViewSet(PatientScopedMixin, mixins.CreateModelMixin, viewsets.ReadOnlyModelViewSet):
    filterset_class = PatientFilter

    def _touch(self, found: Any) -> None:
        # `invitations` writes each change to the audit trail itself, as it does for the pages.
        if self.request.method in SAFE_METHODS:
            super()._touch(found)


class MemberViewSet(mixins.UpdateModelMixin, _TeamViewSet):
    """Care teams. Only an administrator can add a login without an invitation."""

    queryset = Membership.objects.select_related("user", "patient")

    def get_serializer_class(self) -> type[serializers.BaseSerializer]:
        return NewMemberSerializer if self.action == "create" else MemberSerializer

    def check_permissions(self, request: Request) -> None:
        super().check_permissions(request)
        # This comes before validation, which would tell anyone which usernames exist.
        if self.action == "create" and not access.is_administrator(request.user):
            raise PermissionDenied(invitations.ONLY_BY_INVITATION)

    @extend_schema(parameters=[LeavingSerializer], responses={200: RemovalSerializer})
    def destroy(self, request: Any, pk: str) -> Response:
        """Take someone off the care team, and end their links."""
        member = self.get_object()
        in_body = not isinstance(request.data, Mapping) or leaving.FIELD in request.data
        given = LeavingSerializer(data=request.data if in_body else request.query_params)
        given.is_valid(raise_exception=True)
        alone = invitations.remove(request.user, member, given.validated_data[leaving.FIELD])
        warnings = [*map(people.no_contact_left, alone), leaving.stays_through_group(member)]
        return Response({"warnings": list(filter(None, warnings))})


class InvitationViewSet(mixins.DestroyModelMixin, _TeamViewSet):
    """The invitations whose links still work."""

    queryset = Invitation.objects.all()

    def get_serializer_class(self) -> type[serializers.BaseSerializer]:
        if self.action == "accept":
            return AcceptanceSerializer
        return NewInvitationSerializer if self.action == "create" else InvitationSerializer

    def filter_queryset(self, queryset: QuerySet[Any]) -> QuerySet[Any]:
        found = super().filter_queryset(queryset)
        return found.filter(pk__in=[each.pk for each in invitations.working(found)])

    def perform_destroy(self, instance: Invitation) -> None:
        user: Any = self.request.user
        invitations.withdraw(user, instance)

    @extend_schema(responses={201: MemberSerializer})
    @action(["post"], detail=False)
    def accept(self, request: Any) -> Response:
        """Join a care team as this token's user."""
        secret = self.given(request)["link"].rstrip("/").rpartition("/")[2]
        with transaction.atomic():
            if not (invitation := invitations.find(secret)):
                cause = "This link is unknown, was used or withdrawn, or has expired."
                raise serializers.ValidationError({"link": [cause]})
            member = invitations.accept(invitation, request.user)
        return Response(MemberSerializer(member).data, status.HTTP_201_CREATED)
