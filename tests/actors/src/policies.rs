//! The calls about policies, checks and the audit that many stories share.

use quorate_harness::{Credentials, Endpoint, Method, Reply, Request, eventually};
use serde_json::{Value, json};

use crate::operator::text;
use crate::tenant::{Tenant, email, items, merged};

impl Tenant<'_> {
    pub async fn put(self, path: &str, body: Value) -> Reply {
        self.request(Method::PUT, path).json(body).send().await
    }

    /// Creates a user, signs them in and gives the access token.
    pub async fn enter(self, name: &str) -> String {
        self.add_user(name).await;
        self.sign_in(name).await.access_token
    }

    /// Creates users who have no password, which is quick.
    pub async fn import(self, ids: &[impl AsRef<str>]) {
        let user = |id: &str| json!({ "id": id, "email": email(&id[..id.len().min(40)]) });
        let users: Vec<_> = ids.iter().map(|id| user(id.as_ref())).collect();
        self.post("/users/import", json!({ "users": users })).await.expect(201);
    }

    pub async fn grant(self, user: &str, policy_id: &str, policy: Value) -> Value {
        self.put(&format!("/users/{user}/policies/{policy_id}"), policy).await.expect(200)
    }

    pub async fn add_template(self, policy_id: &str, policy: Value) -> Value {
        self.post("/policies", merged(policy, json!({ "policy_id": policy_id }))).await.expect(201)
    }

    pub async fn assign(self, policy_id: &str, users: &[impl AsRef<str>]) -> Reply {
        let users: Vec<_> = users.iter().map(AsRef::as_ref).collect();
        self.post("/policies/bulk-assign", json!({ "policy_id": policy_id, "user_ids": users })).await
    }

    /// The answer to a check that names this tenant.
    pub async fn decide(self, token: &str, question: Value) -> Value {
        check(self.node, token, merged(question, json!({ "tenant": self.id }))).send().await.expect(200)
    }

    pub async fn allows(self, token: &str, permission: &str) -> bool {
        self.decide(token, may(permission)).await["allowed"].as_bool().expect("a decision")
    }

    /// Every item of a list, fetched `limit` at a time.
    pub async fn pages(self, path: &str, limit: usize) -> Vec<Value> {
        let first = format!("{path}{}limit={limit}", if path.contains('?') { '&' } else { '?' });
        let (mut all, mut path) = (Vec::new(), first.clone());
        for _ in 0..1000 {
            let reply = self.get(&path).await;
            let (next, page) = (reply.json["next"].clone(), items(reply));
            assert!(page.len() <= limit, "{} items on a page of {limit}", page.len());
            all.extend(page);
            if next.is_null() {
                return all;
            }
            path = format!("{first}&cursor={}", encoded(text(&next)));
        }
        panic!("{first} has no last page");
    }

    /// Waits until the audit has `count` events that match `filter`, and gives them oldest first.
    pub async fn recorded(self, filter: &str, count: usize) -> Vec<Value> {
        let search = async || Some(self.pages(&format!("/audit?{filter}"), 1000).await).filter(|e| e.len() >= count);
        let mut events = eventually(&format!("{count} events match {filter}"), search).await;
        assert_eq!(events.len(), count, "{events:#?}");
        events.reverse();
        events
    }
}

pub fn check(node: &Endpoint, token: &str, question: Value) -> Request {
    node.post("/v1/check").bearer(token).json(question)
}

/// The check for `RESOURCE:ACTION`.
pub fn may(permission: &str) -> Value {
    let (resource, action) = permission.rsplit_once(':').unwrap();
    json!({ "resource": resource, "action": action })
}

/// The policy that grants `RESOURCE:ACTION,ACTION`.
pub fn policy(permissions: &str) -> Value {
    let (resource, actions) = permissions.rsplit_once(':').unwrap();
    json!({ "resource": resource, "actions": actions.split(',').collect::<Vec<_>>() })
}

pub fn policy_if(permissions: &str, conditions: Value) -> Value {
    merged(policy(permissions), json!({ "conditions": conditions }))
}

/// A decision that a service made by itself.
pub fn reported(subject: &str) -> Value {
    json!({ "kind": "decision", "subject": subject, "allowed": true, "reason": "granted", "source": "claims" })
}

#[track_caller]
pub fn assert_decision(decision: &Value, reason: &str, source: &str) {
    let actual = (&decision["allowed"], &decision["reason"], &decision["source"]);
    assert_eq!(actual, (&json!(reason == "granted"), &json!(reason), &json!(source)), "{decision}");
}

/// Percent-encodes as nginx does: a space is `%20`.
pub fn encoded(text: &str) -> String {
    url::form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>().replace('+', "%20")
}

pub async fn report(node: &Endpoint, client: Credentials, subject: &str, count: usize) {
    node.post("/v1/audit")
        .basic(&client)
        .json(json!({ "events": vec![reported(subject); count] }))
        .send()
        .await
        .expect(202);
}
