//! A cluster as if behind a round-robin proxy, and what its operator sets up in it.

use std::cell::Cell;
use std::ops::Deref;

use quorate_harness::{Cluster, Method, Reply};
use serde_json::{Value, json};

use super::{App, Browser, CALLBACK, EXCHANGE, SIGNED_OUT, Stub, Upstream, text, with};
use crate::{Deployment, Launch, Server, clock};

pub const ADA: &str = "ada@example.test";
pub const GRACE: &str = "grace@example.test";

/// Every user's password.
pub const PASSWORD: &str = "a-long-enough-password-93d1";

/// Dereferences to its [`Deployment`].
pub struct Site<D: ?Sized = dyn Deployment> {
    turn: Cell<usize>,
    cluster: D,
}

pub struct Tenant<'s> {
    site: &'s Site,
    id: String,
}

impl<D: Deployment + 'static> Site<D> {
    /// Starts a cluster that has no rate limits and may call loopback.
    pub async fn start(blueprint: impl Launch<Deployment = D>) -> Self {
        Self::start_guarded(blueprint.flag("--outbound-allow", "127.0.0.1/32")).await
    }

    /// Starts a cluster that has no rate limits, and calls only what `blueprint` allows.
    pub async fn start_guarded(blueprint: impl Launch<Deployment = D>) -> Self {
        Self::on(blueprint.without_rate_limits().start().await)
    }

    pub fn on(cluster: D) -> Self {
        Self { cluster, turn: Cell::new(0) }
    }

    pub fn browser(&self) -> Browser<'_> {
        Browser::new(self)
    }

    /// Makes a tenant whose one user is `ada`.
    pub async fn tenant(&self, id: &str) -> Tenant<'_> {
        let request = self.next_node().post("/v1/tenants").bearer(self.operator_token().await);
        request.json(json!({ "id": id, "name": id })).send().await.expect(201);
        let tenant = Tenant { site: self, id: id.to_owned() };
        tenant.user("ada", json!({ "name": "Ada Lovelace", "username": "countess" })).await;
        tenant
    }

    /// The tenant `default`, which has no user.
    pub fn default_tenant(&self) -> Tenant<'_> {
        Tenant { site: self, id: "default".to_owned() }
    }
}

impl<D: Deployment + ?Sized> Site<D> {
    /// The running node whose turn it is.
    pub fn next_node(&self) -> &dyn Server {
        let running = self.servers();
        running[self.turn.replace(self.turn.get() + 1) % running.len()]
    }
}

impl Site<Cluster> {
    /// Kills the leader, waits for another, and brings the old one back. The cluster must have three nodes.
    pub async fn replace_leader(&self) {
        self.leader().await.kill();
        let new = self.leader().await;
        self.start_all().await;
        self.settles(new, &["n1", "n2", "n3"], &[]).await;
    }
}

impl<D: ?Sized> Deref for Site<D> {
    type Target = D;

    fn deref(&self) -> &D {
        &self.cluster
    }
}

impl<'s> Tenant<'s> {
    /// Adds a user with the verified address `ID@example.test`.
    pub async fn user(&self, id: &str, changes: Value) {
        let user =
            json!({ "id": id, "email": format!("{id}@example.test"), "email_verified": true, "password": PASSWORD });
        self.post("/users", with(user, changes)).await.expect(201);
    }

    /// Registers a client that has every grant for people, and needs no consent.
    pub async fn app(&self, id: &str, changes: Value) -> App<'s> {
        let client = json!({
            "client_id": id, "name": id, "grant_types": ["authorization_code", "refresh_token", EXCHANGE],
            "redirect_uris": [CALLBACK], "post_logout_redirect_uris": [SIGNED_OUT], "require_consent": false,
        });
        let client = self.post("/clients", with(client, changes)).await.expect(201);
        App::new(self.site, id, client["client_secret"].as_str())
    }

    /// Registers a client that has no secret.
    pub async fn public_app(&self, id: &str, changes: Value) -> App<'s> {
        self.app(id, with(json!({ "public": true, "grant_types": ["authorization_code", "refresh_token"] }), changes))
            .await
    }

    /// Starts a provider, and registers it.
    pub async fn provider(&self, id: &str, changes: Value) -> Upstream {
        let upstream = Upstream::start().await;
        self.post("/providers", with(upstream.registration(id), changes)).await.expect(201);
        upstream
    }

    /// Has people checked at `/login` and registered at `/register` of `backend`.
    pub async fn use_backend(&self, backend: &Stub, changes: Value) {
        let urls = json!({ "login_url": backend.url("/login"), "register_url": backend.url("/register") });
        self.set(json!({ "sign_in": "backend", "registration": true, "backend": with(urls, changes) })).await;
    }

    pub async fn set(&self, settings: Value) {
        self.patch("", json!({ "settings": settings })).await.expect(200);
    }

    /// `/v1/auth/login`, with [`PASSWORD`].
    pub async fn log_in(&self, identity: &str) -> Reply {
        self.auth("login", json!({ "identity": identity, "password": PASSWORD })).await
    }

    /// Posts `body` to `/v1/auth/{route}`, for this tenant.
    pub async fn auth(&self, route: &str, body: Value) -> Reply {
        let body = with(body, json!({ "tenant": self.id }));
        self.site.next_node().post(&format!("/v1/auth/{route}")).json(body).send().await
    }

    /// Turns on TOTP for a user. It gives the next code that will be accepted, and a recovery code.
    pub async fn enrol(&self, identity: &str) -> (String, String) {
        let session = self.log_in(identity).await.expect(200);
        let post = |path| self.site.next_node().post(path).bearer(text(&session["access_token"]));
        let offer = post("/v1/me/otp").send().await.expect(201);
        let secret = totp_rs::Secret::try_from_base32(text(&offer["secret"])).unwrap();
        let authenticator = totp_rs::Builder::new().with_secret(secret).build().unwrap();
        let now = clock::now();
        let [code, next] = [now, now + 30].map(|time| authenticator.generate(time).to_string());
        let confirmed = post("/v1/me/otp/confirm").json(json!({ "code": code })).send().await.expect(200);
        (next, text(&confirmed["recovery_codes"][0]).to_owned())
    }

    /// The first page of a list under the tenant.
    pub async fn list(&self, path: &str) -> Vec<Value> {
        self.get(path).await.expect(200)["items"].as_array().unwrap().clone()
    }

    pub async fn get(&self, path: &str) -> Reply {
        self.call(Method::GET, path, None).await
    }

    pub async fn post(&self, path: &str, body: Value) -> Reply {
        self.call(Method::POST, path, Some(body)).await
    }

    pub async fn patch(&self, path: &str, body: Value) -> Reply {
        self.call(Method::PATCH, path, Some(body)).await
    }

    pub async fn delete(&self, path: &str) -> Reply {
        self.call(Method::DELETE, path, None).await
    }

    /// The operator's request for a path under the tenant.
    pub async fn call(&self, method: Method, path: &str, body: Option<Value>) -> Reply {
        let request = self.site.next_node().request(method, &format!("/v1/tenants/{}{path}", self.id));
        let request = request.bearer(self.site.operator_token().await);
        match body {
            Some(body) => request.json(body).send().await,
            None => request.send().await,
        }
    }
}
