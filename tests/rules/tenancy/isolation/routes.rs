//! The routes of a tenant, and a well-formed call to each. A new route that needs more than this knows fails the tests.

use quorate_actors::tenant::{NEW_PASSWORD, email};
use quorate_harness::{Endpoint, Method, Request};
use serde_json::{Value, json};

use super::estate::Ids;

pub struct Route {
    pub method: Method,
    /// What follows `/v1/tenants/{tenant}`.
    pub path: String,
}

#[derive(Debug, PartialEq)]
pub struct Call {
    method: Method,
    pub path: String,
    body: Option<Value>,
}

impl Route {
    pub async fn all(node: &Endpoint) -> Vec<Self> {
        let document = node.get("/openapi.json").send().await.expect(200);
        let mut routes = Vec::new();
        for (path, item) in document["paths"].as_object().unwrap() {
            let Some(rest) = path.strip_prefix("/v1/tenants/") else { continue };
            let path = rest.strip_prefix("{tenant}").unwrap_or_else(|| panic!("{path} names no tenant"));
            let methods = item.as_object().unwrap().keys().map(|method| method.to_uppercase().parse().unwrap());
            routes.extend(methods.map(|method| Self { method, path: path.to_owned() }));
        }
        assert!(routes.len() >= 68, "the document has only {} routes of a tenant", routes.len());
        routes
    }

    pub fn is_for_super(&self) -> bool {
        matches!((self.method.as_str(), self.path.as_str()), ("DELETE", "") | (_, "/suspend" | "/resume"))
    }

    pub fn call(&self, ids: &Ids) -> Call {
        let (mut path, mut collection) = (format!("/v1/tenants/{}", ids.of("tenant")), "");
        for segment in self.path.split('/').skip(1) {
            path.push('/');
            if !segment.starts_with('{') {
                collection = segment;
                path.push_str(segment);
            } else if self.method == "PUT" && ["{policy_id}", "{role}", "{group}"].contains(&segment) {
                // It makes what it names, so no id is another tenant's.
                path.push_str("new");
            } else if collection == "policies" {
                path.push_str(ids.of("policy"));
            } else if self.path.ends_with("/unlock") {
                path.push_str(ids.of("locked"));
            } else {
                path.push_str(ids.of(collection.trim_end_matches('s')));
            }
        }
        if self.path == "/sessions" {
            path.push_str(&format!("?subject={}", ids.of("user")));
        }
        Call { method: self.method.clone(), path, body: self.body(collection, ids) }
    }

    /// `last` is the last segment of the path that is not an id.
    fn body(&self, last: &str, ids: &Ids) -> Option<Value> {
        Some(match (self.method.as_str(), last) {
            ("GET" | "DELETE", _) | ("POST", "suspend" | "resume" | "lock" | "unlock" | "secret") => return None,
            ("POST", "revoke" | "revoke-sessions") => return None,
            ("PATCH", "users") => json!({ "roles": ["admin"], "password": NEW_PASSWORD }),
            ("PATCH", "" | "clients" | "providers") => json!({ "name": "Changed" }),
            ("POST", "users") => json!({ "email": email("new"), "roles": ["admin"] }),
            ("POST", "import") => json!({ "users": [{ "email": email("new") }] }),
            ("POST", "clients") => json!({ "name": "New", "grant_types": [] }),
            ("POST", "providers") => json!({ "issuer_url": format!("{}/new", ids.of("issuer")) }),
            ("POST", "links") => json!({ "subject": "new", "user_id": ids.of("locked") }),
            ("POST", "impersonations") => json!({ "user_id": ids.of("user"), "reason": "Another complaint" }),
            ("PUT" | "PATCH", "policies") => json!({ "resource": "orders", "actions": ["read"] }),
            ("POST", "policies") => json!({ "policy_id": "another", "resource": "orders", "actions": ["read"] }),
            ("POST", "bulk-assign") => json!({ "user_ids": [ids.of("locked")], "policy_id": ids.of("policy") }),
            ("POST", "api-keys") => json!({ "name": "New", "client_id": ids.of("client") }),
            ("POST", "user-lookup") => json!({ "users": ["admin"] }),
            ("POST", "verdicts") => json!({ "token": "a.b.c" }),
            ("POST", "webhooks") => json!({ "url": format!("{}/hook", ids.of("issuer")) }),
            ("PATCH", "webhooks") => json!({ "enabled": false }),
            _ => panic!("add a body for {} {}", self.method, self.path),
        })
    }
}

impl Call {
    pub fn to(&self, node: &Endpoint) -> Request {
        let request = node.request(self.method.clone(), &self.path);
        match &self.body {
            Some(body) => request.json(body),
            None => request,
        }
    }
}
