//! A tenant that owns one of everything.

use std::collections::BTreeMap;

use quorate_actors::authenticator::Authenticator;
use quorate_actors::operator::text;
use quorate_actors::policies::policy;
use quorate_actors::tenant::{Tenant, email};
use quorate_harness::{Credentials, refused};
use serde_json::{Value, json};

use crate::Cluster;

pub struct Estate<'a> {
    pub tenant: Tenant<'a>,
    pub ids: Ids,
    pub client: Credentials,
    // Access tokens. Every estate's admin has the same id and address.
    pub admin: String,
    pub user: String,
    pub impersonated: String,
    pub client_token: String,
    api_key: String,
}

/// What a call can name, by kind.
#[derive(Clone)]
pub struct Ids(BTreeMap<&'static str, String>);

impl<'a> Estate<'a> {
    pub async fn found(cluster: &'a Cluster, id: &'a str) -> Self {
        let tenant = Tenant::create(cluster, id).await;
        let kinds = ["user", "locked", "client", "provider", "link", "policy", "role", "group"];
        let mut ids = Ids(kinds.map(|kind| (kind, format!("{id}-{kind}"))).into());
        let (user, locked, provider) = (ids.of("user"), ids.of("locked"), ids.of("provider"));

        let admin = tenant.add_admin("admin").await.access_token;
        let client = tenant.add_client(ids.of("client"), json!({})).await;
        let client_token = tenant.node.acting_as(&client).client_token().await.unwrap();
        tenant.add_user(user).await;
        let session = tenant.sign_in(user).await;
        Authenticator::enrol(tenant.node, &session).await;
        tenant.post("/users", json!({ "id": locked, "email": email(locked) })).await.expect(201);
        tenant.act(&format!("/users/{locked}/lock")).await.expect(200);
        let issuer_url = tenant.node.url("/never-called");
        tenant.post("/providers", json!({ "id": provider, "issuer_url": issuer_url })).await.expect(201);
        let link = json!({ "subject": ids.of("link"), "user_id": user });
        tenant.post(&format!("/providers/{provider}/links"), link).await.expect(201);
        let template = json!({ "policy_id": ids.of("policy"), "resource": "invoices", "actions": ["read"] });
        tenant.post("/policies", template).await.expect(201);
        let assignment = json!({ "user_ids": [user], "policy_id": ids.of("policy") });
        tenant.post("/policies/bulk-assign", assignment).await.expect(200);
        for kind in ["role", "group", "client"] {
            let path = format!("/{kind}s/{}/policies/{}", ids.of(kind), ids.of("policy"));
            tenant.put(&path, policy("invoices:read")).await.expect(200);
        }
        let webhook = json!({ "url": issuer_url, "events": ["key_revoked"] });
        let webhook = tenant.post("/webhooks", webhook).await.expect(201);
        let impersonation = json!({ "user_id": user, "reason": "Looking into a complaint" });
        let impersonation = tenant.by(&admin).post("/impersonations", impersonation).await.expect(201);
        let api_key = tenant.add_api_key(json!({ "user_id": user })).await;

        ids.0.extend([
            ("api-key", api_key.id),
            ("tenant", id.to_owned()),
            ("issuer", issuer_url),
            ("session", session.session_id),
            ("webhook", text(&webhook["id"]).to_owned()),
            ("impersonation", text(&impersonation["id"]).to_owned()),
        ]);
        let impersonated = text(&impersonation["access_token"]).to_owned();
        Self {
            tenant,
            ids,
            client,
            admin,
            user: session.access_token,
            impersonated,
            client_token,
            api_key: api_key.key,
        }
    }

    /// All that an operator can see of the tenant, less the refusals in its audit trail.
    pub async fn inventory(&self) -> Vec<Value> {
        let mut inventory = self.tenant.list("/audit?limit=1000").await;
        inventory.retain(|event| event["outcome"] == "ok" && event["kind"] != "session.revoke_subject");
        let built_in = format!("/clients/quorate:{}", self.tenant.id);
        let links = format!("/providers/{}/links", self.ids.of("provider"));
        let sessions = format!("/sessions?subject={}", self.ids.of("user"));
        let lists = ["/users", "/clients", "/providers", "/impersonations", "/policies", "/user-policies", "/webhooks"];
        let policies = ["/role-policies", "/group-policies", "/client-policies"];
        // The time of a key's last use comes in its own time.
        let keys = self.tenant.list("/api-keys").await;
        inventory.extend(keys.iter().map(|key| key["id"].clone()));
        for path in lists.into_iter().chain(policies).chain(["", &built_in, &links, &sessions]) {
            inventory.push(self.tenant.get(path).await.expect(200));
        }
        inventory
    }

    /// Checks what no listing shows.
    pub async fn assert_credentials_work(&self) {
        for token in [&self.admin, &self.user, &self.impersonated, &self.client_token, &self.api_key] {
            self.tenant.assert_valid(token).await;
        }
        self.tenant.node.acting_as(&self.client).client_token().await.unwrap();
        assert_eq!(self.tenant.try_sign_in(self.ids.of("user"), json!({})).await, refused("otp_required"));
    }
}

impl Ids {
    pub fn of(&self, kind: &str) -> &str {
        &self.0[kind]
    }

    /// These ids, with each in turn replaced by one of the same kind from `other`.
    pub fn with_one_of(&self, other: &Self) -> impl Iterator<Item = Self> {
        let built_in = ("client", format!("quorate:{}", other.of("tenant")));
        let foreign = other.0.clone().into_iter().filter(|(kind, _)| *kind != "tenant").chain([built_in]);
        foreign.map(|(kind, id)| {
            let mut ids = self.clone();
            ids.0.insert(kind, id);
            ids
        })
    }
}
