//! The Rust library, against real nodes. This file sets the scene: a service, its users and their policies.

mod decisions;
mod derived;
mod dpop;
mod lease;
mod local;
mod outages;
mod remote;
mod resource;
mod sharing;
mod tls;
mod web;

use std::time::Duration;

use quorate_client::{Action, Builder, Cache, Check, Error, Quorate, Rejection, Source};
use quorate_harness::{Blueprint, Cluster, Credentials, ISSUER, Method, Node, PATIENCE, Request, eventually};
use serde_json::{Value, json};

const PASSWORD: &str = "password-of-a-user-6d21";
const LONG: Duration = Duration::from_secs(600);

/// A cluster in which the service `documents` is registered.
struct Scene {
    cluster: Cluster,
    service: Credentials,
}

impl Scene {
    async fn start(blueprint: Blueprint) -> Self {
        let cluster = blueprint.flag("--sign-in-limit", 0).flag("--request-limit", 0).start().await;
        let service = cluster.create_client("documents", json!({})).await;
        Self { cluster, service }
    }

    fn node(&self) -> &Node {
        self.cluster.running().next().unwrap()
    }

    /// Patient, so that a busy machine is not taken for an outage.
    fn builder(&self) -> Builder {
        Quorate::builder(self.cluster.nodes().iter().map(|node| node.url("")))
            .credentials(&self.service.id, &self.service.secret)
            .issuer(ISSUER)
            .timeout(PATIENCE)
            .deadline(PATIENCE)
    }

    /// A client that asks every time, one with each shortcut that the feed allows, and one under a lease.
    async fn in_each_mode(&self, settings: impl Fn(Builder) -> Builder) -> [Quorate; 3] {
        self.allow_lease("documents").await;
        let cached = settings(self.builder()).cache(Cache::memory(100, LONG));
        [
            settings(self.builder()).build().unwrap(),
            following(cached.validate_locally(LONG)).await,
            settings(self.builder()).lease().build().unwrap(),
        ]
    }

    /// A request by the operator, under `/v1/`.
    async fn admin(&self, method: Method, path: &str) -> Request {
        self.node().request(method, &format!("/v1/{path}")).bearer(self.cluster.operator().await)
    }

    async fn create(&self, path: &str, body: Value) -> Value {
        self.admin(Method::POST, path).await.json(body).send().await.expect(201)
    }

    async fn add_user(&self, id: &str) {
        let user = json!({ "id": id, "email": format!("{id}@example.com"), "password": PASSWORD, "roles": ["editor"] });
        self.create("tenants/default/users", user).await;
    }

    async fn sign_in(&self, id: &str) -> String {
        let login = json!({ "identity": format!("{id}@example.com"), "password": PASSWORD });
        let reply = self.node().post("/v1/auth/login").json(login).send().await.expect(200);
        reply["access_token"].as_str().unwrap().to_owned()
    }

    /// Gives the user one policy, named `reader`, to read documents.
    async fn let_read(&self, user: &str, conditions: Value) {
        let policy = json!({ "resource": "documents", "actions": ["read"], "conditions": conditions });
        let path = format!("tenants/default/users/{user}/policies/reader");
        self.admin(Method::PUT, &path).await.json(policy).send().await.expect(200);
    }

    async fn stop_reading(&self, user: &str) {
        let path = format!("tenants/default/users/{user}/policies/reader");
        self.admin(Method::DELETE, &path).await.send().await.expect(204);
    }

    /// The token of a new user who may read documents.
    async fn reader(&self, id: &str) -> String {
        self.add_user(id).await;
        self.let_read(id, json!({})).await;
        self.sign_in(id).await
    }

    /// Waits for an event of this kind that has each member of `members`.
    async fn audited(&self, kind: &str, members: Value) -> Value {
        eventually(&format!("the audit has a {kind} with {members}"), async || {
            let request = self.admin(Method::GET, &format!("tenants/default/audit?kind={kind}&limit=1000")).await;
            let page = request.outcome(200).await.ok()?;
            let matches = |event: &&Value| members.as_object().unwrap().iter().all(|(name, is)| event[name] == *is);
            page["items"].as_array().unwrap().iter().find(matches).cloned()
        })
        .await
    }
}

/// Builds a client that follows the feed, and waits until it has caught up.
async fn following(builder: Builder) -> Quorate {
    let quorate = builder.build().unwrap();
    eventually("the feed is fresh", async || quorate.feed_is_fresh().then_some(())).await;
    quorate
}

/// Whether the token was validated locally.
async fn verdict(quorate: &Quorate, token: &str) -> Result<bool, Error> {
    quorate.authenticate(token).await.map(|principal| principal.validated_locally())
}

async fn source(quorate: &Quorate, token: &str, check: &Check) -> Result<Source, Error> {
    Ok(quorate.authenticate(token).await?.require(check).await?.source)
}

async fn becomes<T: PartialEq + std::fmt::Debug>(expected: T, probe: impl AsyncFn() -> T) {
    eventually(&format!("the answer is {expected:?}"), async || (probe().await == expected).then_some(())).await;
}

fn read() -> Check {
    Check::permission("documents", Action::Read)
}

fn rejected<T>(rejection: Rejection) -> Result<T, Error> {
    Err(rejection.into())
}

fn denied<T>(reason: &str) -> Result<T, Error> {
    Err(Error::Denied { reason: reason.to_owned() })
}
