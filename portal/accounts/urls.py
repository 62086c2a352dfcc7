"""The routes for logging in, for one's own account, and for a care team."""

from django.contrib.auth.views import LogoutView
from django.urls import path

from portal.accounts.views import account, login, recovery, team

urlpatterns = [
    path("login/", login.LoginView.as_view(), name="login"),
    path("login/code/", login.code, name="login-code"),
    path("login/forgot/", recovery.forgot, name="password-forgot"),
    path("login/reset/", recovery.reset_password, name="password-reset"),
    path("logout/", LogoutView.as_view(), name="logout"),
    # These replace the admin's own pages, which ask for no code and count no wrong passwords.
    path("admin/login/", login.LoginView.as_view()),
    path("admin/password_change/", account.change_password),
    path("account/", account.account, name="account"),
    path("account/name/", account.change_name, name="account-name"),
    path("account/password/", account.change_password, name="account-password"),
    path("account/recovery/", recovery.choose, name="recovery-choose"),
    path("account/recovery/confirm/", recovery.confirm, name="recovery-confirm"),
    path("account/recovery/remove/", recovery.remove, name="recovery-remove"),
    path("account/two-factor/", account.two_factor_on, name="two-factor-on"),
    path("account/two-factor/off/", account.two_factor_off, name="two-factor-off"),
    path("account/tokens/<int:token_id>/revoke/", account.revoke_token, name="token-revoke"),
    path("team/<int:patient_id>/", team.team, name="invite"),
    path("team/<int:patient_id>/audit/", team.trail, name="audit-trail"),
    path("team/members/<int:membership_id>/remove/", team.remove_member, name="member-remove"),
    path(
        "team/invitations/<int:invitation_id>/withdraw/",
        team.withdraw_invitation,
        name="invitation-withdraw",
    ),
    path("join/<str:secret>", team.join, name="join"),
]
