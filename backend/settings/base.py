"""Settings that are the same on every installation."""

from datetime import timedelta

INSTALLED_APPS = [
    "operations",
    "portal",
    "portal.clinic",
    "portal.diary",
    "portal.exports",
    "portal.family",
    "portal.groups",
    "portal.phone",
    "portal.server",
    "portal.simulator",
    "portal.welcome",
    "alerts",
    "detection",
    "devices",
    "patients",
    "unfold",
    "unfold.contrib.filters",
    "unfold.contrib.forms",
    "django.contrib.admin",
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.sessions",
    "django.contrib.messages",
    "django.contrib.staticfiles",
    "django_filters",
    "rest_framework",
    "drf_spectacular",
    "axes",
    "csp",
    "django_otp",
    "django_otp.plugins.otp_static",
    "django_otp.plugins.otp_totp",
    "portal.accounts",  # after the apps whose admin pages it replaces
]

MIDDLEWARE = [
    "core.call_stack.middleware",
    "portal.home_network.serve_plain_http",
    "django.middleware.security.SecurityMiddleware",
    "csp.middleware.CSPMiddleware",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "portal.accounts.middleware.loosen_policy_for_admin",
    "portal.accounts.middleware.keep_out_of_caches",
    "portal.double_taps.act_once",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "portal.accounts.middleware.renew_session",
    "django.contrib.messages.middleware.MessageMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "patients.middleware.reset_time_zone",
    "axes.middleware.AxesMiddleware",
]

ROOT_URLCONF = "backend.urls"
WSGI_APPLICATION = "backend.wsgi.application"
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
TIME_ZONE = "UTC"
FORMAT_MODULE_PATH = "backend.formats"

TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "APP_DIRS": True,
        "OPTIONS": {
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
            ]
        },
    }
]

# WhiteNoise serves static files straight from the installed packages, so nothing is collected.
STATIC_URL = "/static/"
WHITENOISE_USE_FINDERS = True
WHITENOISE_MAX_AGE = 3600
# Ictal has none, but a settings module that imports this one may add to the list.
STATICFILES_DIRS: list[str | tuple[str, str]] = []

UNFOLD = {
    "SITE_TITLE": "Ictal",
    "SITE_HEADER": "Ictal",
    "SITE_SUBHEADER": "Not a certified medical device",
    "SHOW_HISTORY": False,  # the audit trail says more, and "history" means seizures here
    "SITE_SYMBOL": "vital_signs",
    "SITE_FAVICONS": [{"rel": "icon", "href": "/static/ictal/icon.svg"}],
    "STYLES": ["/static/ictal/admin/theme.css", "/static/ictal/admin/clinic.css"],
    "DASHBOARD_CALLBACK": "portal.clinic.home.context",
    "GLOBAL_CALLBACK": "portal.clinic.navigation.without_inline_styles",
    "SIDEBAR": {"navigation": "portal.clinic.navigation.sidebar"},
}

CONTENT_SECURITY_POLICY = {
    "DIRECTIVES": {
        "default-src": ["'self'"],
        "script-src": ["'self'"],
        "style-src": ["'self'"],
        "img-src": ["'self'"],
        "object-src": ["'none'"],
        "base-uri": ["'none'"],
        "form-action": ["'self'"],
        "frame-ancestors": ["'none'"],
    }
}

LOGIN_URL = LOGOUT_REDIRECT_URL = "login"
CSRF_FAILURE_VIEW = "portal.accounts.views.login.stale_form"
AUTHENTICATION_BACKENDS = [
    "axes.backends.AxesStandaloneBackend",
    "django.contrib.auth.backends.ModelBackend",
]
AUTH_PASSWORD_VALIDATORS = [
    {"NAME": f"django.contrib.auth.password_validation.{name}Validator"}
    for name in ("UserAttributeSimilarity", "MinimumLength", "CommonPassword", "NumericPassword")
]
OTP_TOTP_ISSUER = "Ictal"

# Failures count for one account from one address, so a stranger locks out nobody but themselves.
AXES_LOCKOUT_PARAMETERS = [["username", "ip_address"]]
AXES_USERNAME_CALLABLE = "portal.accounts.throttling.account_key"
AXES_CLIENT_IP_CALLABLE = "portal.accounts.throttling.client_address"
AXES_FAILURE_LIMIT = 5
AXES_COOLOFF_TIME = timedelta(minutes=15)
AXES_RESET_ON_SUCCESS = True
AXES_RESET_COOL_OFF_ON_FAILURE_DURING_LOCKOUT = False
AXES_LOCKOUT_TEMPLATE = "accounts/locked_out.html"
AXES_ENABLE_RETRY_AFTER_HEADER = True
AXES_SENSITIVE_PARAMETERS = ["username", "ip_address", "next", "code", "old_password"]
AXES_SENSITIVE_PARAMETERS += ["new_password1", "new_password2"]
AXES_DISABLE_ACCESS_LOG = True
AXES_ENABLE_ADMIN = AXES_VERBOSE = False

REST_FRAMEWORK = {
    "DEFAULT_AUTHENTICATION_CLASSES": [
        "patients.tokens.BearerAuthentication",
        "rest_framework.authentication.SessionAuthentication",
    ],
    "DEFAULT_PERMISSION_CLASSES": ["rest_framework.permissions.IsAuthenticated"],
    "DEFAULT_RENDERER_CLASSES": ["rest_framework.renderers.JSONRenderer"],
    "DEFAULT_FILTER_BACKENDS": ["django_filters.rest_framework.DjangoFilterBackend"],
    "DEFAULT_PAGINATION_CLASS": "patients.pagination.Pages",
    "DEFAULT_SCHEMA_CLASS": "drf_spectacular.openapi.AutoSchema",
    "TEST_REQUEST_DEFAULT_FORMAT": "json",
    # An error may quote its input, which can hold half a character that UTF-8 cannot encode.
    "UNICODE_JSON": False,
    "PAGE_SIZE": 100,
}
SPECTACULAR_SETTINGS = {
    "TITLE": "Ictal",
    "DESCRIPTION": "A self-hosted seizure alert service. Not a certified medical device.",
    "VERSION": "1",
    "SERVE_INCLUDE_SCHEMA": False,
    "ENUM_NAME_OVERRIDES": {
        "SeizureTypeEnum": "detection.models.episodes.type_choices",
        "StaffRoleEnum": "patients.models.GroupMember.Role",
        "ContactRoleEnum": "alerts.models.Contact.Role",
        "RoleEnum": "detection.models.Review.Role",
        "TeamRoleEnum": "patients.models.Role",
    },
}

CELERY_TASK_ROUTES = {
    "alerts.*": {"queue": "alert"},
    "detection.*": {"queue": "detect"},
    "jobs.*": {"queue": "jobs"},
}
# A task only wakes a worker to look for rows that are due, so it has no result and may be lost.
CELERY_TASK_IGNORE_RESULT = True
CELERY_WORKER_PREFETCH_MULTIPLIER = 1
# With ack emulation, a worker that loses Redis as it acknowledges a task never takes another.
CELERY_BROKER_TRANSPORT_OPTIONS = {"ack_emulation": False}
CELERY_WORKER_HIJACK_ROOT_LOGGER = False
CELERY_BROKER_CONNECTION_RETRY_ON_STARTUP = True
CELERY_BROKER_CONNECTION_MAX_RETRIES = None
CELERY_WORKER_CANCEL_LONG_RUNNING_TASKS_ON_CONNECTION_LOSS = False

LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {
        "plain": {
            "class": "backend.logs.RedactingFormatter",
            "format": "%(asctime)s %(levelname)s %(name)s: %(message)s",
        }
    },
    "handlers": {"console": {"class": "logging.StreamHandler", "formatter": "plain"}},
    "root": {"handlers": ["console"], "level": "INFO"},
    "loggers": {
        "django": {"handlers": [], "level": "INFO"},
        # Below these levels they log phone numbers, messages and signed links.
        "twilio": {"level": "WARNING"},
        "django.request": {"level": "ERROR"},
        "celery": {"level": "WARNING"},
        "axes": {"level": "WARNING"},
    },
}
