//! One tenant's routes, as one caller sees them on one node.

use quorate_harness::{Credentials, Endpoint, Failure, Method, Reply, Request, Tokens, refused};
use serde_json::{Value, json};

use crate::{Deployment, Server};

/// The password of every user that [`Tenant::add_user`] creates.
pub const PASSWORD: &str = "password-of-a-person-4e1d";
pub const NEW_PASSWORD: &str = "the-password-after-that-b07c";

/// The password of users who come from another system.
pub const OLD_PASSWORD: &str = "password-from-the-old-system";

/// Of [`OLD_PASSWORD`], by libxcrypt.
pub const BCRYPT: [&str; 3] = [
    "$2a$04$aff2nDw47vEcnsb01Bh0ceCCmFvzmc0QulC0KNEIJZrbimG4DmHVq",
    "$2b$04$/izltrCavZsGNuaP6ToH..UivvXHU3xBoMgX4LAds.1MSa/o6gPyG",
    "$2y$04$O1GEsWGWoik/vf/hqiN16OBwtqKFszA/.CNULr9.k631AHhi5JmcK",
];

/// Paths are relative to `/v1/tenants/{id}`. The caller is the `super` operator, on the first node, until changed.
#[derive(Clone, Copy)]
pub struct Tenant<'a> {
    pub id: &'a str,
    pub node: &'a dyn Server,
    cluster: &'a dyn Deployment,
    token: &'a str,
}

impl<'a> Tenant<'a> {
    pub async fn create(cluster: &'a impl Deployment, id: &'a str) -> Self {
        let tenant = Self::named(cluster, id).await;
        tenant.node.post("/v1/tenants").bearer(tenant.token).json(json!({ "id": id })).send().await.expect(201);
        tenant
    }

    /// A tenant that is made some other way, or not at all.
    pub async fn named(cluster: &'a impl Deployment, id: &'a str) -> Self {
        Self { id, node: cluster.first_server(), cluster, token: cluster.operator_token().await }
    }

    pub fn on(self, node: &'a impl Server) -> Self {
        Self { node, ..self }
    }

    pub fn by(self, token: &'a str) -> Self {
        Self { token, ..self }
    }

    pub async fn set(self, settings: Value) -> Value {
        self.patch("", json!({ "settings": settings })).await.expect(200)
    }

    /// Creates a user whose id is `name`, with the address [`email`] and [`PASSWORD`].
    pub async fn add_user(self, name: &str) -> Value {
        self.add_user_with(name, json!({})).await
    }

    pub async fn add_user_with(self, name: &str, changes: Value) -> Value {
        let user = json!({ "id": name, "email": email(name), "password": PASSWORD });
        self.post("/users", merged(user, changes)).await.expect(201)
    }

    /// Creates a user with the role `admin`, and signs them in.
    pub async fn add_admin(self, name: &str) -> Tokens {
        self.add_user_with(name, json!({ "roles": ["admin"] })).await;
        self.sign_in(name).await
    }

    /// Registers a client that may use both plain grants and open sessions.
    pub async fn add_client(self, id: &str, changes: Value) -> Credentials {
        let grants = ["client_credentials", "refresh_token"];
        let client = json!({ "name": id, "client_id": id, "grant_types": grants, "permissions": ["sessions"] });
        serde_json::from_value(self.post("/clients", merged(client, changes)).await.expect(201)).unwrap()
    }

    pub async fn sign_in(self, name: &str) -> Tokens {
        tokens(self.login(name, json!({})).send().await.expect(200))
    }

    pub async fn try_sign_in(self, name: &str, changes: Value) -> Result<Tokens, Failure> {
        self.login(name, changes).outcome(200).await.map(tokens)
    }

    /// The sign-in of `name` with [`PASSWORD`]. The members of `changes` are added or replaced.
    pub fn login(self, name: &str, changes: Value) -> Request {
        self.auth("login", merged(json!({ "identity": email(name), "password": PASSWORD }), changes))
    }

    pub fn register(self, name: &str, changes: Value) -> Request {
        self.auth("register", merged(json!({ "email": email(name), "password": PASSWORD }), changes))
    }

    /// A request to `/v1/auth/{route}` that names this tenant.
    pub fn auth(self, route: &str, body: Value) -> Request {
        self.node.post(&format!("/v1/auth/{route}")).json(merged(json!({ "tenant": self.id }), body))
    }

    pub async fn validate(self, token: &str) -> Result<Value, Failure> {
        self.node.validate_with(json!({ "token": token, "tenant": self.id })).await
    }

    /// Asks each running node once, with no waiting.
    pub async fn assert_valid(self, token: &str) {
        for node in self.cluster.servers() {
            assert_eq!(Self { node, ..self }.validate(token).await.map(drop), Ok(()), "on {}", node.name());
        }
    }

    /// Asks each running node once, with no waiting.
    pub async fn assert_revoked(self, token: &str) {
        for node in self.cluster.servers() {
            assert_eq!(Self { node, ..self }.validate(token).await, refused("revoked"), "on {}", node.name());
        }
    }

    /// Asserts that neither token of a session of the built-in client works.
    pub async fn assert_ended(self, session: &Tokens) {
        self.assert_revoked(&session.access_token).await;
        assert_eq!(refresh(self.node, session).await, refused("invalid_grant"));
    }

    pub async fn list(self, path: &str) -> Vec<Value> {
        items(self.get(path).await)
    }

    pub async fn get(self, path: &str) -> Reply {
        self.request(Method::GET, path).send().await
    }

    pub async fn post(self, path: &str, body: Value) -> Reply {
        self.request(Method::POST, path).json(body).send().await
    }

    /// A POST with no body.
    pub async fn act(self, path: &str) -> Reply {
        self.request(Method::POST, path).send().await
    }

    pub async fn patch(self, path: &str, body: Value) -> Reply {
        self.request(Method::PATCH, path).json(body).send().await
    }

    pub async fn delete(self, path: &str) -> Reply {
        self.request(Method::DELETE, path).send().await
    }

    pub fn request(self, method: Method, path: &str) -> Request {
        self.node.request(method, &format!("/v1/tenants/{}{path}", self.id)).bearer(self.token)
    }
}

pub fn email(name: &str) -> String {
    format!("{name}@example.com")
}

pub async fn refresh(node: &Endpoint, session: &Tokens) -> Result<Tokens, Failure> {
    refresh_request(node, session).outcome(200).await.map(tokens)
}

pub fn refresh_request(node: &Endpoint, session: &Tokens) -> Request {
    node.post("/v1/auth/refresh").json(json!({ "refresh_token": session.refresh_token }))
}

pub fn confirm_reset(node: &Endpoint, token: &str, password: &str) -> Request {
    node.post("/v1/auth/password-reset/confirm").json(json!({ "token": token, "password": password }))
}

/// Onboards a tenant whose first admin is `ada`.
pub fn onboard(node: &Endpoint, id: &str) -> Request {
    let user = json!({ "email": email("ada"), "password": PASSWORD });
    node.post("/v1/onboarding").json(json!({ "tenant": { "id": id, "name": "A new tenant" }, "user": user }))
}

pub fn tokens(reply: Value) -> Tokens {
    serde_json::from_value(reply).expect("a session's tokens")
}

#[track_caller]
pub fn items(reply: Reply) -> Vec<Value> {
    reply.expect(200)["items"].as_array().expect("a list").clone()
}

pub fn merged(mut object: Value, changes: Value) -> Value {
    object.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    object
}

#[track_caller]
pub fn assert_problem(reply: Reply, status: u16, code: &str) {
    assert_eq!(reply.expect_problem(status)["code"], code, "the reply was: {}", reply.text);
}

/// For a refusal whose status the manual leaves open.
#[track_caller]
pub fn assert_refused(reply: Reply) {
    assert!((400..429).contains(&reply.status), "{} {}", reply.status, reply.text);
    reply.expect_problem(reply.status);
}

#[track_caller]
pub fn assert_names(reply: &Reply, status: u16, cause: &str) {
    let problem = reply.expect_problem(status);
    assert!(problem["detail"].as_str().unwrap().contains(cause), "no {cause} in {problem}");
}
