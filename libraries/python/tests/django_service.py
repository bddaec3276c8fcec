"""A whole Django project, with the same routes as the Flask service."""

import os

from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.http import HttpRequest, JsonResponse
from django.urls import path

from quorate import Quorate
from quorate.django import current_user
from service_settings import SETTINGS

settings.configure(
    ALLOWED_HOSTS=["127.0.0.1"],
    ROOT_URLCONF=__name__,
    MIDDLEWARE=["quorate.django.QuorateMiddleware"],
    QUORATE=Quorate(**SETTINGS),
    QUORATE_OPEN_PATHS=["/healthz"],
)


def me(request: HttpRequest) -> JsonResponse:
    user = current_user(request)
    return JsonResponse({"subject": user.subject, "kept": user.kept, "claims": user.claims, "pid": os.getpid()})


def documents(request: HttpRequest) -> JsonResponse:
    current_user(request).require("documents", "read" if request.method == "GET" else "write")
    return JsonResponse({})


urlpatterns = [path("healthz", lambda _: JsonResponse({"status": "ok"})), path("me", me), path("documents", documents)]
app = get_wsgi_application()
