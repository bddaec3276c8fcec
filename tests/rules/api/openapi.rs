//! The OpenAPI document and Swagger UI. That every served route is in the document is tested in `quorate-api`.

use std::collections::BTreeSet;

use quorate_harness::Method;
use serde_json::Value;

use crate::one_node;

async fn document() -> Value {
    one_node().start().await.node(0).get("/openapi.json").send().await.expect(200)
}

/// Each as its method in upper case, its path, and itself.
fn operations(document: &Value) -> impl Iterator<Item = (String, &str, &Value)> {
    document["paths"].as_object().unwrap().iter().flat_map(|(path, item)| {
        item.as_object().unwrap().iter().map(|(method, operation)| (method.to_uppercase(), path.as_str(), operation))
    })
}

#[tokio::test]
async fn the_document_is_whole() {
    let document = document().await;
    assert!(document["openapi"].as_str().unwrap().starts_with("3.1"));
    assert_eq!(document["info"]["title"], "Quorate");
    let schemes = document["components"]["securitySchemes"].as_object().unwrap();
    assert!(schemes.keys().eq(["client", "operator", "token"]));
    for reference in document.to_string().split(r##""$ref":"#"##).skip(1) {
        let target = reference.split('"').next().unwrap();
        assert!(document.pointer(target).is_some(), "nothing at {target}");
    }

    let mut ids = BTreeSet::new();
    for (method, path, operation) in operations(&document) {
        let list = |member: &str| operation[member].as_array().into_iter().flatten();
        assert!(ids.insert(operation["operationId"].as_str().unwrap()), "{method} {path} shares its id");
        let errors = match (operation["tags"][0] == "pages", path.starts_with("/oauth/")) {
            (true, _) => "text/html",
            (false, true) => "application/json",
            (false, false) => "application/problem+json",
        };
        assert!(operation["responses"]["default"]["content"][errors].is_object(), "{method} {path} has no errors");
        assert!(
            operation["responses"].as_object().unwrap().values().all(|response| response["description"].is_string())
        );
        assert!(
            list("security").flat_map(|way| way.as_object().unwrap().keys()).all(|name| schemes.contains_key(name))
        );

        let declared = list("parameters").filter(|one| one["in"] == "path").map(|one| one["name"].as_str().unwrap());
        let in_path = path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
        assert_eq!(declared.collect::<BTreeSet<_>>(), in_path.collect(), "{method} {path}");
    }
}

#[tokio::test]
async fn every_route_in_the_document_is_served() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let document = node.get("/openapi.json").send().await.expect(200);

    for (method, path, _) in operations(&document) {
        let filled = path.replace("{file}", "swagger-ui.css").replace("{asset}", "app.js").replace(['{', '}'], "");
        let reply = node.request(Method::from_bytes(method.as_bytes()).unwrap(), &filled).send().await;
        assert!(![404, 405].contains(&reply.status), "{method} {path}: {}", reply.text);
    }
}

#[tokio::test]
async fn the_routes_of_the_token_and_monitoring_manuals_are_in_the_document() {
    let document = document().await;
    assert_eq!(missing(include_str!("../../../docs/reference/api.md"), &document), [""; 0]);
    assert_eq!(missing(include_str!("../../../docs/reference/monitoring.md"), &document), [""; 0]);

    let invented = "| `GET`, `PUT /v1/sessions/{id}`, `.../pause` | |";
    assert_eq!(missing(invented, &document), ["PUT /v1/sessions/{id}", "GET .../pause", "PUT .../pause"]);
}

#[tokio::test]
async fn the_routes_of_the_admin_manual_are_in_the_document() {
    assert_eq!(missing(include_str!("../../../docs/reference/admin.md"), &document().await), [""; 0]);
}

/// The routes in the first column of a manual's tables that `document` lacks.
///
/// A path takes the methods before it. A shortened one, such as `.../{id}` or `/clients`, must end a path that
/// begins with the same three segments as the last one given in full.
fn missing(manual: &str, document: &Value) -> Vec<String> {
    let is_full = |path: &str| ["/v1/", "/oauth/", "/.well-known/"].iter().any(|start| path.starts_with(start));
    let (mut base, mut seen, mut missing) = (String::new(), 0, Vec::new());
    for line in manual.lines() {
        let cell = line.strip_prefix('|').and_then(|row| row.split('|').next());
        let (mut methods, mut after_path) = (Vec::new(), false);
        for word in cell.unwrap_or(line).split('`').skip(1).step_by(2).flat_map(str::split_whitespace) {
            if ["GET", "POST", "PUT", "PATCH", "DELETE"].contains(&word) {
                if std::mem::take(&mut after_path) {
                    methods.clear();
                }
                methods.push(word);
                continue;
            }
            let path = word.trim_start_matches("...").split('?').next().unwrap();
            if !path.starts_with('/') {
                continue;
            }
            after_path = true;
            if is_full(path) {
                base = path.split('/').take(4).collect::<Vec<_>>().join("/");
            }
            let fits = |full: &str| full == path || !is_full(path) && full.starts_with(&base) && full.ends_with(path);
            for method in methods.iter().filter(|_| cell.is_some()) {
                seen += 1;
                if !operations(document).any(|(other, full, _)| other == *method && fits(full)) {
                    missing.push(format!("{method} {word}"));
                }
            }
        }
    }
    assert!(seen > 0, "no route was found in the manual");
    missing
}

#[tokio::test]
async fn swagger_ui_needs_nothing_but_the_node() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);

    let page = node.get("/docs").send().await;
    page.expect(200);
    assert!(page.header("content-type").starts_with("text/html"));
    assert!(page.header("content-security-policy").starts_with("default-src 'self'"));
    assert!(!page.text.contains("//"), "{}", page.text);

    let files: Vec<_> = page.text.split('"').filter(|link| link.starts_with("docs/")).collect();
    assert_eq!(files.len(), 4);
    for file in files {
        let reply = node.get(&format!("/{file}")).send().await;
        assert_eq!(reply.status, 200, "{file}");
        assert!(reply.header("content-type").contains(if file.ends_with(".css") { "css" } else { "javascript" }));
    }
    let script = node.get("/docs/swagger-initializer.js").send().await.text;
    assert!(script.contains(r#""url": "openapi.json""#) && script.contains(r#""validatorUrl": "none""#), "{script}");
    node.get("/docs/index.html").send().await.expect_problem(404);
}
