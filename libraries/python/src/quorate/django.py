"""Middleware for Django's `MIDDLEWARE` setting, which holds under `runserver` and the test client as in production."""

from collections.abc import Callable

from django.conf import settings
from django.http import HttpRequest, HttpResponse

from ._client import Quorate, User
from ._errors import QuorateError, Rejected
from ._guard import Guard, refusal
from ._urls import Target
from ._web import USER, Reply, check_client, path_set, presented_token

__all__ = ["QuorateMiddleware", "current_user"]


class QuorateMiddleware:
    """Answers 401 or 503 unless a request has a valid token, and makes a response of an error of `user.require`.

    Settings:
        QUORATE: A `Quorate`.
        QUORATE_OPEN_PATHS: Optional: paths that need no token. Each is matched whole.
        QUORATE_CERTIFICATE_THUMBPRINT: Optional: a function from a request to the thumbprint of its certificate.
        QUORATE_PUBLIC_URL, QUORATE_DPOP_NONCE, QUORATE_PROTECTED_RESOURCE: Optional: as the options of those names
            of `quorate.wsgi.QuorateMiddleware`.
    """

    def __init__(self, get_response: Callable[[HttpRequest], HttpResponse]) -> None:
        check_client(settings.QUORATE, Quorate)
        self._get_response = get_response
        self._quorate: Quorate = settings.QUORATE
        self._open_paths = path_set(getattr(settings, "QUORATE_OPEN_PATHS", ()))
        self._thumbprint = getattr(settings, "QUORATE_CERTIFICATE_THUMBPRINT", None)
        self._guard = Guard(
            self._quorate,
            getattr(settings, "QUORATE_PUBLIC_URL", None),
            getattr(settings, "QUORATE_DPOP_NONCE", False),
            getattr(settings, "QUORATE_PROTECTED_RESOURCE", None),
        )

    def __call__(self, request: HttpRequest) -> HttpResponse:
        if (metadata := self._guard.metadata) and request.path_info == metadata.path:
            return _response(metadata.reply(request.method))
        if request.path_info not in self._open_paths:
            try:
                request.META[USER] = self._authenticate(request)
            except QuorateError as error:
                return self._refuse(request, error)
        return self._get_response(request)

    def process_exception(self, request: HttpRequest, error: Exception) -> HttpResponse | None:
        return self._refuse(request, error) if isinstance(error, QuorateError) else None

    def _authenticate(self, request: HttpRequest) -> User:
        meta = request.META
        token, has_proof = presented_token(meta.get("HTTP_AUTHORIZATION", ""))
        proof = {}
        if has_proof:
            proof = self._guard.proof(meta.get("HTTP_DPOP", ""), _target(request), token, meta.get(USER))
        thumbprint = self._thumbprint(request) if self._thumbprint else None
        user = self._quorate.authenticate(token, thumbprint, correlation_id=meta.get("HTTP_X_CORRELATION_ID"), **proof)
        self._guard.check_scopes(user)
        return user

    def _refuse(self, request: HttpRequest, error: QuorateError) -> HttpResponse:
        meta = request.META
        authorization, correlation_id = meta.get("HTTP_AUTHORIZATION", ""), meta.get("HTTP_X_CORRELATION_ID")
        return _response(refusal(self._guard, error, authorization, correlation_id))


def current_user(request: HttpRequest) -> User:
    """The request's user. On an open path there is none, and it raises `Rejected`."""
    user: User | None = request.META.get(USER)
    if user is None:
        raise Rejected("missing_token")
    return user


def _target(request: HttpRequest) -> Target:
    """Django runs under either kind of server, and each has its own place for the raw path."""
    by_wsgi = request.META.get("RAW_URI") or request.META.get("REQUEST_URI", "")
    raw = getattr(request, "scope", {}).get("raw_path") or by_wsgi.encode("latin-1", "replace")
    mount = request.path.removesuffix(request.path_info)
    return Target(request.method, request.path.encode(errors="replace"), mount.encode(errors="replace"), raw)


def _response(reply: Reply) -> HttpResponse:
    return HttpResponse(reply.body, status=reply.status.value, headers=reply.headers)
