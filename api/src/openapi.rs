//! The OpenAPI document: what the handlers' annotations say, and what is the same for all of them.

use axum::http::StatusCode;
use axum::{Extension, Router};
use serde_json::{Value, json};
use utoipa::PartialSchema;
use utoipa::openapi::OpenApi;

use crate::entity_tags::RESOURCES;
use crate::problem::ProblemDetails;
use crate::router::Routes;
use crate::routes::Document;
use crate::{Compat, Shared};

/// The last segments of paths that change the resource before them.
const ACTIONS: [&str; 12] = [
    "leaked",
    "lock",
    "otp",
    "password",
    "previous-secret",
    "promote",
    "resume",
    "revoke",
    "revoke-sessions",
    "secret",
    "suspend",
    "unlock",
];

/// A router for `routes`, whose handlers can reach the [`Document`] that describes them.
pub(crate) fn publish(routes: Routes, compat: &Compat) -> Router<Shared> {
    let published = crate::routes::docs(compat);
    let mut described = routes.description().clone();
    described.merge(published.description().clone());
    let document = Document(complete(&described).to_string().into());
    Router::from(routes).merge(Router::from(published).layer(Extension(document)))
}

fn complete(described: &OpenApi) -> Value {
    let mut document = json!(described);
    document["info"] = json!({
        "title": "Quorate",
        "version": env!("CARGO_PKG_VERSION"),
        "description": "A replicated token service: once a revocation returns, no node accepts that token.",
    });
    // Relative to the document, so that it holds under a proxy's prefix.
    document["servers"] = json!([{ "url": "." }]);
    document["components"]["schemas"]["ProblemDetails"] = json!(ProblemDetails::schema());
    document["components"]["securitySchemes"] = json!({
        "client": { "type": "http", "scheme": "basic", "description": "A client's id and secret" },
        "operator": { "type": "http", "scheme": "bearer", "description": "An operator's session token or API token" },
        "token": { "type": "http", "scheme": "bearer", "bearerFormat": "JWT", "description": "An access token" },
    });
    // A handler that takes several methods gives them all one id, which OpenAPI forbids.
    for (_, path) in members(&mut document["paths"]).filter(|(path, _)| path.starts_with("/v1/forward-auth")) {
        for (method, operation) in members(path) {
            operation["operationId"] =
                format!("{}_{method}", operation["operationId"].as_str().unwrap_or_default()).into();
        }
    }
    describe_entity_tags(&mut document["paths"]);
    let operations = members(&mut document["paths"]).flat_map(|(_, path)| members(path));
    for responses in operations.filter_map(|(_, operation)| operation.get_mut("responses")) {
        complete_responses(responses);
    }
    document
}

/// A reply that is one resource has an `ETag`. A change at the path of such a `GET`, or an action on it, takes `If-Match`.
fn describe_entity_tags(paths: &mut Value) {
    let is_resource = |response: &Value| {
        let schema = response["content"]["application/json"]["schema"]["$ref"].as_str();
        schema.and_then(|schema| schema.rsplit('/').next()).is_some_and(|name| RESOURCES.contains(&name))
    };
    let shown = members(paths)
        .filter(|(name, path)| name.starts_with("/v1/") && is_resource(&Value::clone(path)["get"]["responses"]["200"]));
    let shown: Vec<_> = shown.map(|(name, _)| name.clone()).collect();
    for (name, path) in members(paths).filter(|(name, _)| name.starts_with("/v1/")) {
        let acts = name
            .rsplit_once('/')
            .is_some_and(|(parent, act)| ACTIONS.contains(&act) && shown.iter().any(|it| it == parent));
        for (method, operation) in members(path) {
            let responses = operation.get_mut("responses").into_iter().flat_map(members);
            for (_, response) in responses.filter(|(_, response)| is_resource(response)) {
                response["headers"]["ETag"] = json!({ "schema": { "type": "string" } });
            }
            if method != "get" && (acts || shown.contains(name)) {
                let mut parameters = operation["parameters"].as_array().cloned().unwrap_or_default();
                let description = "The change is refused with 412 unless the resource still has this `ETag`";
                parameters.push(json!({ "name": "If-Match", "in": "header", "description": description, "schema": { "type": "string" } }));
                operation["parameters"] = parameters.into();
            }
        }
    }
}

fn complete_responses(responses: &mut Value) {
    // The routes under `/oauth/` name their own, since their errors are those of RFC 6749.
    if responses.get("default").is_none() {
        let schema = json!({ "$ref": "#/components/schemas/ProblemDetails" });
        responses["default"] = json!({ "content": { "application/problem+json": { "schema": schema } } });
    }
    // OpenAPI 3.1 requires a description.
    for (status, response) in members(responses).filter(|(_, response)| response.get("description").is_none()) {
        let reason = status.parse().ok().and_then(|status: StatusCode| status.canonical_reason());
        response["description"] = reason.unwrap_or("An error").into();
    }
}

fn members(object: &mut Value) -> impl Iterator<Item = (&String, &mut Value)> {
    object.as_object_mut().into_iter().flatten()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use axum::routing::{get, put};

    use super::*;
    use crate::{Dialect, routes};

    fn compat() -> Compat {
        Compat {
            dialects: vec![Dialect::HiveMatrix, Dialect::Tenjin, Dialect::HexIam, Dialect::Matih],
            tenant: String::new(),
        }
    }

    #[test]
    fn every_route_that_is_served_is_described() {
        for routes in [routes::of_public_listener(false, &compat()), routes::of_admin_listener(&compat())] {
            assert_eq!(undescribed(routes), [""; 0], "register these with `routes!`");
        }
    }

    #[test]
    fn a_path_or_method_without_an_annotation_is_noticed() {
        let routes = routes::of_public_listener(false, &compat())
            .route("/new", get(async || ()))
            .route("/livez", put(async || ()));
        assert_eq!(undescribed(routes), ["get /new", "put /livez"]);
    }

    fn undescribed(routes: Routes) -> Vec<String> {
        let document = complete(routes.clone().merge(routes::docs(&compat())).description());
        let served = served(&publish(routes, &compat()));
        assert!(served.contains(&("get", "/openapi.json".to_owned())), "the router was misread: {served:?}");
        let missing = served.into_iter().filter(|(method, path)| document["paths"][path].get(method).is_none());
        missing.map(|(method, path)| format!("{method} {path}")).collect()
    }

    /// axum lists its routes only in its `Debug` output: the handlers by route id, and then the paths by route id.
    fn served(router: &Router<Shared>) -> BTreeSet<(&'static str, String)> {
        let text = format!("{router:?}");
        let (handlers, paths) = text.split("fallback_router").next().unwrap().split_once("node: Node").unwrap();
        let by_id = |text: &str| -> Vec<(String, String)> {
            let entries = text.split("RouteId(").skip(1).map(|entry| entry.split_once("): ").unwrap());
            entries.map(|(id, rest)| (id.to_owned(), rest.to_owned())).collect()
        };
        let (handlers, mut served) = (by_id(handlers), BTreeSet::new());
        for (id, path) in by_id(paths) {
            let (_, handler) = handlers.iter().find(|(other, _)| *other == id).unwrap();
            let path = path.split('"').nth(1).unwrap();
            let all = ["get", "head", "delete", "options", "patch", "post", "put", "trace"];
            let methods: Vec<_> = all.into_iter().filter(|name| !handler.contains(&format!(" {name}: None"))).collect();
            // A route with no method of its own takes them all.
            let methods = if methods.is_empty() { all.to_vec() } else { methods };
            served.extend(methods.into_iter().map(|method| (method, path.to_owned())));
        }
        served
    }
}
