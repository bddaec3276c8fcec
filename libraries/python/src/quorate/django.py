"""Middleware for Django's `MIDDLEWARE` setting, which holds under `runserver` and the test client as in production."""

from collections.abc import Callable

from django.conf import settings
from django.http import HttpRequest, HttpResponse

from ._client import Quorate, User
from ._errors import QuorateError, Rejected
from ._web import USER, bearer_token, check_client, path_set, problem

__all__ = ["QuorateMiddleware", "current_user"]


class QuorateMiddleware:
    """Answers 401 or 503 unless a request has a valid Bearer token, and makes a response of an error of `user.require`.

    Settings:
        QUORATE: A `Quorate`.
        QUORATE_OPEN_PATHS: Optional: paths that need no token. Each is matched whole.
        QUORATE_CERTIFICATE_THUMBPRINT: Optional: a function from a request to the thumbprint of its certificate.
    """

    def __init__(self, get_response: Callable[[HttpRequest], HttpResponse]) -> None:
        check_client(settings.QUORATE, Quorate)
        self._get_response = get_response
        self._quorate: Quorate = settings.QUORATE
        self._open_paths = path_set(getattr(settings, "QUORATE_OPEN_PATHS", ()))
        self._thumbprint = getattr(settings, "QUORATE_CERTIFICATE_THUMBPRINT", None)

    def __call__(self, request: HttpRequest) -> HttpResponse:
        if request.path_info not in self._open_paths:
            correlation_id = request.META.get("HTTP_X_CORRELATION_ID")
            try:
                token = bearer_token(request.META.get("HTTP_AUTHORIZATION", ""))
                thumbprint = self._thumbprint(request) if self._thumbprint else None
                request.META[USER] = self._quorate.authenticate(token, thumbprint, correlation_id=correlation_id)
            except QuorateError as error:
                return _respond(request, error)
        return self._get_response(request)

    def process_exception(self, request: HttpRequest, error: Exception) -> HttpResponse | None:
        return _respond(request, error) if isinstance(error, QuorateError) else None


def current_user(request: HttpRequest) -> User:
    """The request's user. On an open path there is none, and it raises `Rejected`."""
    user: User | None = request.META.get(USER)
    if user is None:
        raise Rejected("missing_token")
    return user


def _respond(request: HttpRequest, error: QuorateError) -> HttpResponse:
    status, headers, body = problem(error, request.META.get("HTTP_X_CORRELATION_ID"))
    return HttpResponse(body, status=status.value, headers=headers)
