"""A whole Django project, with the same routes as the Flask service."""

import os

from django.conf import settings
from django.core.asgi import get_asgi_application
from django.core.wsgi import get_wsgi_application
from django.http import HttpRequest, JsonResponse
from django.urls import path

from quorate import Quorate
from quorate.django import current_user
from service_settings import OPTIONS, SETTINGS

settings.configure(
    ALLOWED_HOSTS=["127.0.0.1"],
    ROOT_URLCONF=__name__,
    MIDDLEWARE=["quorate.django.QuorateMiddleware"],
    QUORATE=Quorate(**SETTINGS),
    QUORATE_OPEN_PATHS=["/healthz"],
    **{f"QUORATE_{name.upper()}": value for name, value in OPTIONS.items()},
)


def me(request: HttpRequest) -> JsonResponse:
    user = current_user(request)
    return JsonResponse({"subject": user.subject, "kept": user.kept, "claims": user.claims, "pid": os.getpid()})


def documents(request: HttpRequest) -> JsonResponse:
    current_user(request).require("documents", "read" if request.method == "GET" else "write")
    return JsonResponse({})


def newsroom(request: HttpRequest) -> JsonResponse:
    user = current_user(request)
    user.require_group("editors")
    user.require("articles", "publish")
    return JsonResponse({"tenant": user.tenant, "kept": user.kept})


urlpatterns = [
    path("healthz", lambda _: JsonResponse({"status": "ok"})),
    path("me", me),
    path("documents", documents),
    path("newsroom", newsroom),
]
app = get_wsgi_application()
asgi_app = get_asgi_application()
