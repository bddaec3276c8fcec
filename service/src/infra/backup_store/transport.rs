//! The HTTP client under the `object_store` crate. Its own would turn on HTTP/2 for every other client in the binary,
//! follow redirects, and not start on a system that has no authorities.

use std::time::Duration;

use async_trait::async_trait;
use http_body_util::BodyExt;
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpResponseBody, HttpService,
};
use reqwest::{Body, Certificate, Client, Request, redirect};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Debug, Clone)]
pub(super) struct Transport {
    /// For plain HTTP, which is how credentials are fetched on a machine, and so goes through no proxy.
    plain: Client,
    secure: Client,
}

impl Transport {
    pub fn new(authorities: Option<&str>) -> Result<Self, String> {
        let parse = |pem: &str| Certificate::from_pem_bundle(pem.as_bytes()).ok().filter(|all| !all.is_empty());
        let unusable = || "backup-ca-file must hold certificates in PEM".to_owned();
        let own = authorities.map_or(Some(Vec::new()), parse).ok_or_else(unusable)?;
        let builder = || {
            Client::builder()
                .redirect(redirect::Policy::none())
                .user_agent(concat!("quorate/", env!("CARGO_PKG_VERSION")))
                .connect_timeout(CONNECT_TIMEOUT)
        };
        let secure = builder().tls_certs_merge(own.clone()).build().or_else(|_| builder().tls_certs_only(own).build());
        let plain = builder().no_proxy().tls_certs_only([]).build().map_err(|error| error.to_string())?;
        Ok(Self { plain, secure: secure.map_err(|_| unusable())? })
    }
}

impl HttpConnector for Transport {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.clone()))
    }
}

#[async_trait]
impl HttpService for Transport {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let client = if request.uri().scheme_str() == Some("https") { &self.secure } else { &self.plain };
        let request = Request::try_from(request.map(Body::wrap)).map_err(failed)?;
        let response = http::Response::<Body>::from(client.execute(request).await.map_err(failed)?);
        Ok(response.map(|body| HttpResponseBody::new(body.map_err(failed))))
    }
}

/// The kind decides whether the call is tried again. The URL goes, since it can hold a token.
fn failed(error: reqwest::Error) -> HttpError {
    let kind = match () {
        () if error.is_builder() => HttpErrorKind::InvalidRequest,
        () if error.is_connect() => HttpErrorKind::Connect,
        () => HttpErrorKind::Interrupted,
    };
    HttpError::new(kind, error.without_url())
}
