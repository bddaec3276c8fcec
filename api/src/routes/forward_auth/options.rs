//! What a gateway's settings ask of each request.

use axum::http::HeaderValue;
use axum::http::request::Parts;
use quorate_service::authz::{Check, Needs};

use crate::extract::Params;
use crate::problem::Problem;

#[derive(Default)]
pub(super) struct Options {
    pub audience: Option<String>,
    pub tenant: Option<String>,
    pub needs: Needs,
    pub allow_preflight: bool,
    pub dpop_nonce: bool,
    pub client: Option<String>,
    pub cookie_domain: Option<String>,
    pub certificate_header: Option<String>,
}

impl Options {
    pub fn in_query(parts: &Parts) -> Result<Self, Problem> {
        let mut query = Params::parse(parts.uri.query().unwrap_or_default().as_bytes())?;
        let options = Self::read(|name| query.optional(name))?;
        let certificate_header = query.optional("certificate_header")?;
        query.finish().map(|()| Self { certificate_header, ..options })
    }

    pub fn in_headers(parts: &Parts) -> Result<Self, Problem> {
        Self::read(|name| {
            let name = name.replace('_', "-");
            let values: Vec<_> =
                parts.headers.get_all(format!("x-quorate-{name}")).iter().map(HeaderValue::to_str).collect();
            match values[..] {
                [] => Ok(None),
                [Ok(value)] => Ok(Some(value.to_owned())),
                _ => Err(Problem::invalid(format!("X-Quorate-{name} must be given once, in ASCII"))),
            }
        })
    }

    fn read(mut option: impl FnMut(&str) -> Result<Option<String>, Problem>) -> Result<Self, Problem> {
        let permission = match (option("permission")?, option("category")?) {
            (None, None) => None,
            (permission, category) => {
                let parts = permission.as_deref().and_then(|permission| permission.rsplit_once(':'));
                let (resource, action) =
                    parts.ok_or_else(|| Problem::invalid("permission: it must be RESOURCE:ACTION"))?;
                Some(Check {
                    resource: Some(resource.to_owned()),
                    action: Some(action.to_owned()),
                    category,
                    ..Check::default()
                })
            }
        };
        let role = option("role")?.map(|role| Check { role: Some(role), ..Check::default() });
        let group = option("group")?.map(|group| Check { group: Some(group), ..Check::default() });
        let mut switch = |name: &str| {
            let on = option(name)?.map_or(Ok(false), |on| on.parse());
            on.map_err(|_| Problem::invalid(format!("{name}: it must be true or false")))
        };
        let (allow_preflight, dpop_nonce) = (switch("allow_preflight")?, switch("dpop_nonce")?);
        let (client, cookie_domain) = (option("client")?, option("cookie_domain")?);
        if client.is_none() && cookie_domain.is_some() {
            return Err(Problem::invalid("cookie_domain: it must come with a client"));
        }
        Ok(Self {
            needs: Needs { scope: option("scope")?, checks: permission.into_iter().chain(role).chain(group).collect() },
            audience: option("audience")?,
            tenant: option("tenant")?,
            allow_preflight,
            dpop_nonce,
            client,
            cookie_domain: cookie_domain.map(|domain| domain.trim_start_matches('.').to_ascii_lowercase()),
            certificate_header: None,
        })
    }
}
