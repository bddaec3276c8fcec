//! Registers the demo client, through the same HTTP API as anyone else.

use std::time::Duration;

use reqwest::{RequestBuilder, StatusCode};
use serde_json::{Value, json};

use super::folder::Folder;
use super::layout::Layout;

pub const CLIENT_ID: &str = "demo";
pub const OPERATOR: &str = "admin";

const PERMISSIONS: [&str; 2] = ["sessions", "lease"];
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
const RETRY_PAUSE: Duration = Duration::from_millis(50);

pub struct Demo {
    http: reqwest::Client,
}

#[derive(Debug, thiserror::Error)]
#[error("the lines below may not work with the demo client: {step} was answered with {status}: {detail}")]
pub struct Refusal {
    step: &'static str,
    status: StatusCode,
    detail: String,
}

impl Demo {
    pub fn new() -> reqwest::Result<Self> {
        // It speaks plain HTTP to loopback. Loading the system's roots is slow, and fails where there are none.
        let http = reqwest::Client::builder().no_proxy().tls_certs_only([]).timeout(REQUEST_TIMEOUT).build()?;
        Ok(Self { http })
    }

    /// Returns once every node is ready and the client exists. The caller bounds the wait.
    ///
    /// If a configuration declares the client, its permissions are left to that.
    pub async fn prepare(&self, layout: &Layout, folder: &Folder, is_declared: bool) -> Result<(), Refusal> {
        for node in layout.nodes() {
            call("the readiness probe", || self.http.get(format!("{}/readyz", node.url()))).await?;
        }
        let (url, secret) = (layout.node(0).url(), folder.client_secret.expose());
        let post = |path: &str| self.http.post(format!("{url}{path}"));
        // This is no WebSocket, so it is refused either way, but with 403 for want of the permission.
        let try_lease = || self.http.get(format!("{url}/v1/lease")).basic_auth(CLIENT_ID, Some(secret));
        let lacks_lease =
            async || call("its lease", try_lease).await.is_err_and(|it| it.status == StatusCode::FORBIDDEN);
        let exists = self.check(layout, folder).await.is_ok();
        // Where an operator has a single session, a login would end the one from the last run.
        if exists && (is_declared || !lacks_lease().await) {
            return Ok(());
        }

        let login = json!({ "username": OPERATOR, "password": folder.admin_password.expose() });
        let session = call("the operator's login", || post("/v1/admin/login").json(&login)).await?;
        let token = session["session_token"].as_str().unwrap_or_default();
        let outcome = if exists {
            let (client, change) =
                (format!("{url}/v1/tenants/default/clients/{CLIENT_ID}"), json!({ "permissions": PERMISSIONS }));
            call("its change", || self.http.patch(&client).bearer_auth(token).json(&change)).await
        } else {
            let client = json!({
                "name": "Demo",
                "client_id": CLIENT_ID,
                "client_secret": secret,
                "grant_types": ["client_credentials", "refresh_token"],
                "permissions": PERMISSIONS,
            });
            call("its registration", || post("/v1/tenants/default/clients").bearer_auth(token).json(&client)).await
        };
        // If this fails, the session is left to expire, and nobody has its token.
        let _ = post("/v1/admin/logout").bearer_auth(token).send().await;
        match outcome {
            // An attempt whose reply was lost may have made it.
            Err(refusal) if refusal.status == StatusCode::CONFLICT => self.check(layout, folder).await,
            outcome => outcome.map(drop),
        }
    }

    /// Whether the client gets a token with the folder's secret. The caller bounds the wait.
    pub async fn check(&self, layout: &Layout, folder: &Folder) -> Result<(), Refusal> {
        let (url, grant) = (format!("{}/oauth/token", layout.node(0).url()), [("grant_type", "client_credentials")]);
        let request = || self.http.post(&url).basic_auth(CLIENT_ID, Some(folder.client_secret.expose())).form(&grant);
        call("its token request", request).await.map(drop)
    }
}

/// Sends the request until it gets a definite answer.
async fn call(step: &'static str, request: impl Fn() -> RequestBuilder) -> Result<Value, Refusal> {
    loop {
        if let Ok(reply) = request().send().await
            && let status = reply.status()
            && status != StatusCode::SERVICE_UNAVAILABLE
            && let Ok(body) = reply.json::<Value>().await
        {
            let detail = body["detail"].as_str().or(body["error_description"].as_str()).unwrap_or_default().to_owned();
            return if status.is_success() { Ok(body) } else { Err(Refusal { step, status, detail }) };
        }
        tokio::time::sleep(RETRY_PAUSE).await;
    }
}
