//! A cluster that has been set up for each dialect as the manual says, and that dialect's callers.

use std::fs;

use quorate_actors::openid::{PASSWORD, Site, Stub, UPSTREAM_CLIENT, UPSTREAM_SECRET, Upstream, person, text, with};
use quorate_harness::{Cluster, Credentials, Method, Reply, Request};
use serde_json::{Value, json};

pub const NEXUS: &str = "https://nexus.test";
pub const HOME_PAGE: &str = "/api/public/user/home-page";

pub struct Hive<'s> {
    pub site: &'s Site<Cluster>,
    pub keycloak: Upstream,
    pub codex: Stub,
    /// What the import printed.
    pub imported: Value,
}

impl<'s> Hive<'s> {
    pub const IMPORT: &'static str = "import hivematrix services.json --allowed-origin https://portal.test";

    /// Its services are Nexus, Codex, Ledger and Helm. Keycloak's userinfo knows Grace, a technician.
    pub async fn import(site: &'s Site<Cluster>) -> Self {
        let (keycloak, codex) = (Upstream::start().await, Stub::start().await);
        keycloak.advertise(json!({
            "revocation_endpoint": keycloak.url("/revoke"),
            "end_session_endpoint": keycloak.url("/end"),
        }));
        keycloak.serve("/userinfo", Self::grace());
        let services = json!({
            "nexus": { "url": format!("{NEXUS}:443") },
            "codex": { "url": codex.url(""), "port": 5010 },
            "ledger": { "url": "http://ledger.test" },
            "helm": {},
        });
        fs::write(site.dir().join("services.json"), services.to_string()).unwrap();
        fs::write(site.dir().join("keycloak.secret"), UPSTREAM_SECRET).unwrap();
        let realm = format!("--keycloak-url {} --keycloak-client {UPSTREAM_CLIENT}", keycloak.issuer());
        let line = format!("{} {realm} --keycloak-secret-file keycloak.secret", Self::IMPORT);
        Self { site, keycloak, codex, imported: site.admin(site.node(0)).await.json(&line).await }
    }

    pub fn grace() -> Value {
        person("grace", json!({ "name": "Grace Hopper", "preferred_username": "grace", "groups": ["/technicians"] }))
    }

    pub async fn token(&self) -> String {
        let theirs = self.keycloak.token(with(Self::grace(), json!({ "aud": "account" })));
        text(&self.post("/api/token/exchange", json!({ "access_token": theirs })).await.expect(200)["token"]).to_owned()
    }

    pub async fn post(&self, path: &str, body: Value) -> Reply {
        self.site.next_node().post(path).json(body).send().await
    }

    pub fn client(&self, id: &str) -> Credentials {
        imported_client(&self.imported, id)
    }
}

pub struct Tenjin<'s> {
    pub site: &'s Site<Cluster>,
    pub resource_server: Stub,
    pub client: Credentials,
}

/// The cookies of one generation.
pub struct Jar {
    pub access: String,
    pub refresh: String,
}

impl<'s> Tenjin<'s> {
    /// Its resource server takes anyone for `Kiri`, whose `sid` is 71.
    pub async fn import(site: &'s Site<Cluster>) -> Self {
        let resource_server = Stub::start().await;
        resource_server.serve("/login", json!({ "message": "Welcome", "sub": "Kiri", "sid": 71 }));
        let [login, register] = ["/login", "/users"].map(|path| resource_server.url(path));
        let line = format!("import tenjin --login-url {login} --register-url {register}");
        let client = imported_client(&site.admin(site.node(0)).await.json(&line).await, "tenjin");
        Self { site, resource_server, client }
    }

    pub fn request(&self, method: Method, route: &str) -> Request {
        self.site.next_node().request(method, &format!("/api/v1/auth/{route}"))
    }

    pub fn login(&self) -> Request {
        self.request(Method::POST, "login").json(json!({ "identity": "kiri", "password": PASSWORD }))
    }

    pub async fn sign_in(&self) -> Jar {
        Jar::of(&self.login().send().await)
    }

    pub fn reissue(&self, jar: &Jar) -> Request {
        self.request(Method::POST, "reissue").header("cookie", &format!("refresh={}", jar.refresh))
    }

    pub fn purge(&self, sid: u64) -> Request {
        self.request(Method::DELETE, "tokens").json(json!({ "sub": "Kiri", "sid": sid }))
    }
}

impl Jar {
    #[track_caller]
    pub fn of(reply: &Reply) -> Self {
        assert!(reply.status < 300, "{}", reply.text);
        let cookie = |name: &str| {
            let mut lines = reply.headers.get_all("set-cookie").iter().map(|line| line.to_str().unwrap());
            let line = lines.find_map(|line| line.strip_prefix(&format!("{name}="))).unwrap();
            assert!(["HttpOnly", "Secure", "SameSite=Lax"].iter().all(|attribute| line.contains(attribute)), "{line}");
            line.split(';').next().unwrap().to_owned()
        };
        Self { access: cookie("access"), refresh: cookie("refresh") }
    }
}

fn imported_client(imported: &Value, id: &str) -> Credentials {
    let row = imported.as_array().unwrap().iter().find(|row| row["id"] == id).unwrap();
    Credentials { id: id.to_owned(), secret: text(&row["client_secret"]).to_owned() }
}
