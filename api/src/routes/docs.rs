//! The OpenAPI document, and Swagger UI to read it with. The page loads nothing from any other origin.

use std::sync::Arc;

use axum::Extension;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use axum::response::{Html, IntoResponse, Redirect};
use bytes::Bytes;
use utoipa_axum::routes;
use utoipa_swagger_ui::Config;

use super::Routes;
use crate::extract::Path;
use crate::problem::Problem;

/// Its links are relative, so that it works under a proxy's prefix.
const PAGE: &str = r#"<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<title>Quorate API</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="docs/swagger-ui.css">
<div id="swagger-ui"></div>
<script src="docs/swagger-ui-bundle.js"></script>
<script src="docs/swagger-ui-standalone-preset.js"></script>
<script src="docs/swagger-initializer.js"></script>
</html>
"#;
const FILES: [&str; 4] =
    ["swagger-ui.css", "swagger-ui-bundle.js", "swagger-ui-standalone-preset.js", "swagger-initializer.js"];
/// Operators paste their credentials into this page.
const POLICY: &str =
    "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'";

/// The JSON that describes one listener.
#[derive(Clone)]
pub(crate) struct Document(pub Bytes);

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(openapi_document))
        .routes(routes!(docs_page))
        .routes(routes!(docs_folder))
        .routes(routes!(docs_file))
}

/// This document, which describes the routes of the listener that serves it
#[utoipa::path(get, path = "/openapi.json", tag = "docs", responses((status = 200, body = Object)))]
async fn openapi_document(Extension(Document(json)): Extension<Document>) -> impl IntoResponse {
    ([(CONTENT_TYPE, "application/json")], json)
}

/// Swagger UI
#[utoipa::path(get, path = "/docs", tag = "docs", responses((status = 200, body = String, content_type = "text/html")))]
async fn docs_page() -> impl IntoResponse {
    ([(CONTENT_SECURITY_POLICY, POLICY)], Html(PAGE))
}

/// Leads to Swagger UI
#[utoipa::path(get, path = "/docs/", tag = "docs", responses((status = 308)))]
async fn docs_folder() -> Redirect {
    Redirect::permanent("../docs")
}

/// A script or style sheet of Swagger UI
#[utoipa::path(get, path = "/docs/{file}", tag = "docs", params(("file" = String, Path)), responses((status = 200)))]
async fn docs_file(Path(name): Path<String>) -> Result<impl IntoResponse, Problem> {
    let name = FILES.into_iter().find(|file| *file == name).ok_or_else(Problem::no_route)?;
    let config = Config::from("openapi.json").use_base_layout().validator_url("none");
    let file = utoipa_swagger_ui::serve(name, Arc::new(config)).ok().flatten().ok_or_else(Problem::no_route)?;
    let content_type = format!("{}; charset=utf-8", file.content_type);
    Ok(([(CONTENT_TYPE, content_type)], [(CACHE_CONTROL, "public, max-age=3600")], file.bytes))
}
