//! `ETag` on a resource, and `If-Match` on a change to one. The state machine is what compares them.

use axum::Json;
use axum::http::header::{ETAG, IF_MATCH};
use axum::http::{HeaderMap, HeaderValue};
use axum::response::{IntoResponse, Response};
use quorate_service::authz::PolicyInfo;
use quorate_service::events::WebhookInfo;
use quorate_service::identity::{ProviderInfo, UserInfo};
use quorate_service::ops::{ClusterInfo, OperatorInfo};
use quorate_service::tenancy::{ApiInfo, ClientInfo, TenantInfo};
use quorate_service::tokens::KeyInfo;
use serde::Serialize;

/// One resource as JSON, with its `etag` in the header too.
pub(crate) struct Tagged<T>(pub T);

pub(crate) trait Resource: Serialize {
    fn etag(&self) -> &str;
}

macro_rules! resources {
    ($($info:ident),+) => {
        $(impl Resource for $info {
            fn etag(&self) -> &str {
                &self.etag
            }
        })+

        /// The names of their schemas.
        pub(crate) const RESOURCES: &[&str] = &[$(stringify!($info)),+];
    };
}

resources!(
    ApiInfo,
    ClientInfo,
    ClusterInfo,
    KeyInfo,
    OperatorInfo,
    PolicyInfo,
    ProviderInfo,
    TenantInfo,
    UserInfo,
    WebhookInfo
);

impl<T: Resource> IntoResponse for Tagged<T> {
    fn into_response(self) -> Response {
        let tag = HeaderValue::from_str(self.0.etag()).ok().map(|tag| [(ETAG, tag)]);
        (tag, Json(self.0)).into_response()
    }
}

/// Several lines are one list.
pub(crate) fn if_match(headers: &HeaderMap) -> Option<Box<str>> {
    let lines: Vec<_> = headers.get_all(IF_MATCH).iter().map(|line| String::from_utf8_lossy(line.as_bytes())).collect();
    (!lines.is_empty()).then(|| lines.join(",").into())
}
