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
    pub async fn prepare(&self, layout: &Layout, folder: &Folder) -> Result<(), Refusal> {
        for node in layout.nodes() {
            call("the readiness probe", || self.http.get(format!("{}/readyz", node.url()))).await?;
        }
        let url = layout.node(0).url();
        let post = |path: &str| self.http.post(format!("{url}{path}"));
        let secret = folder.client_secret.expose();
        let grant = [("grant_type", "client_credentials")];
        let try_client =
            || call("its token request", || post("/oauth/token").basic_auth(CLIENT_ID, Some(secret)).form(&grant));
        // This is no WebSocket, so it is refused either way, but with 403 for want of the permission.
        let try_lease = || self.http.get(format!("{url}/v1/lease")).basic_auth(CLIENT_ID, Some(secret));
        let lacks_lease =
            async || call("its lease", try_lease).await.is_err_and(|it| it.status == StatusCode::FORBIDDEN);
        let exists = try_client().await.is_ok();
        // A login would end the session that the operator may have from the last run.
        if exists && !lacks_lease().await {
            return Ok(());
        }

        let login = json!({ "username": OPERATOR, "password": folder.admin_password.expose() });
        let session = call("the operator's login", || post("/v1/admin/login").json(&login)).await?;
        let token = session["session_token"].as_str().unwrap_or_default();
        if exists {
            let (client, change) =
                (format!("{url}/v1/tenants/default/clients/{CLIENT_ID}"), json!({ "permissions": PERMISSIONS }));
            return call("its change", || self.http.patch(&client).bearer_auth(token).json(&change)).await.map(drop);
        }
        let client = json!({
            "name": "Demo",
            "client_id": CLIENT_ID,
            "client_secret": secret,
            "grant_types": ["client_credentials", "refresh_token"],
            "permissions": PERMISSIONS,
        });
        match call("its registration", || post("/v1/tenants/default/clients").bearer_auth(token).json(&client)).await {
            // An attempt whose reply was lost may have made it.
            Err(refusal) if refusal.status == StatusCode::CONFLICT => try_client().await.map(drop),
            registered => registered.map(drop),
        }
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
